"""Many draws of a model at once."""
