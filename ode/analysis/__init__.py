"""`analyze`: R0, equilibria and what R0 depends on."""
