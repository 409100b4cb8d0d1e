"""The table `[measure_next]`."""
