"""The `structsens` command."""
