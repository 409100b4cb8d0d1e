"""Following a system through time."""
