"""`sweep`: a model's outcome over a grid of one or two parameters."""
