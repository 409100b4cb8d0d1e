"""Following cycles and connections as parameters vary."""
