"""The table `[verdict]`."""
