"""[audit]: the formulas on which a prediction hangs."""
