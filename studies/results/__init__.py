"""Results as records, and the files in which they are stored."""
