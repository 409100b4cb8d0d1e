"""How far quantities and time courses can vary."""
