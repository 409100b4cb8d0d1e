"""The table `[fit]`."""
