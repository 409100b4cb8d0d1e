"""Which formula of a model its behaviour and its claims hang on."""
