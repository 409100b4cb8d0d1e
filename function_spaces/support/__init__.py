"""Errors, array types, kernels and lazy imports, which every folder uses."""
