"""Named numbers that follow from a model, and their extremes over its families."""
