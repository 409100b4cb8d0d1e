"""Machine code for a model, and the linear algebra that kernels share."""
