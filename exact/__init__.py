"""Answers about the stochastic process that need no simulation."""
