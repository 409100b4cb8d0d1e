"""Which formula of a model its prediction hangs on."""
