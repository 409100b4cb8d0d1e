"""What makes a function admissible: a band and a shape."""
