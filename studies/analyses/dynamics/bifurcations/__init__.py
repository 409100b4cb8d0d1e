"""The table `[bifurcations]`."""
