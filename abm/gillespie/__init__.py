"""Exact simulation and tau-leaping, compiled with numba."""
