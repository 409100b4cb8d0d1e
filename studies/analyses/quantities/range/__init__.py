"""[range]: the least and the greatest value of each quantity."""
