"""The table `[sobol]`."""
