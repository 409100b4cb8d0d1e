"""The likelihood at the stated parameters."""
