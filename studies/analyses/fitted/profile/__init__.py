"""Profiles of predictions."""
