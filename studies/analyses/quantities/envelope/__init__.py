"""[envelope]: the fan of time courses."""
