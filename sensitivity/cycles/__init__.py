"""Limit cycles and separatrices."""
