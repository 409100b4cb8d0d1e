"""Measurements: reading them, and making a family from them."""
