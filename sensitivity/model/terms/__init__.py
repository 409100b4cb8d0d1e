"""The terms of a model: finding them, and freeing them."""
