"""What a model is: its definition, expressions, files and results."""
