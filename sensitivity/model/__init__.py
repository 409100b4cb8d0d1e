"""A model's equations, and the closed systems made from them."""
