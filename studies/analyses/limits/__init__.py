"""The tables `[margin]` and `[threshold]`."""
