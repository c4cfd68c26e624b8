"""The deterministic side: solving, equilibria, R0, linear noise and fitting."""
