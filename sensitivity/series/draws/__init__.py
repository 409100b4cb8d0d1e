"""Drawing the function and the unknowns from their posterior."""
