"""Calling a Python function on symbols, to learn its formula."""
