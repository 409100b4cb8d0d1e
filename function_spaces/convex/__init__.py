"""Convex programmes over a family."""
