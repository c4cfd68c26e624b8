"""Matrices and vectors, from files and from pandas, in the order of a model's strata."""
