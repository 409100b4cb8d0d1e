"""A study's keys as objects to compute with."""
