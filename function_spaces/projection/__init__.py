"""The arguments, values and slopes that a family can reach."""
