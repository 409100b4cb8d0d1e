"""Return maps on rays, which find every cycle of a flow in the plane."""
