"""What the form of a `System` tells before it is solved or run."""
