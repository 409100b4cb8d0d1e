"""The table `[orbits]`."""
