"""One number or class for each draw, and its Sobol indices."""
