"""What the data allow a fitted model to predict."""
