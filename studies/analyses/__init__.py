"""One folder for each table of a study."""
