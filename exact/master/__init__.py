"""The master equation: exact answers where the states fit in memory."""
