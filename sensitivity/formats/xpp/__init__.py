"""XPPAUT's model files: their lines, their formulas, and the model that they state."""
