"""Random members of a family."""
