"""The table `[equilibria]`."""
