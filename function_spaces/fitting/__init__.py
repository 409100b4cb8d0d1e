"""Fits to measurements: formulas, the shape alone, confidence bands and posteriors."""
