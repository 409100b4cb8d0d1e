"""The table `[cycles]`."""
