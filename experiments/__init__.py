"""One study a file, each written with the public names alone."""
