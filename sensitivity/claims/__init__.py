"""Statements about a model, and the narrowest change of its formulas that overturns one."""
