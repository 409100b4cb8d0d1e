"""The keys of a study: reading and validating them."""
