"""Ranges of states and domains of functions, where a study gives none."""
