"""The table `[regimes]`."""
