"""The deterministic side: the solver, equilibria, R0 and linear noise."""
