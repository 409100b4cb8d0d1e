"""What a system does in the long run."""
