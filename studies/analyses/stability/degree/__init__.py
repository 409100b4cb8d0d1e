"""The table `[degree]`."""
