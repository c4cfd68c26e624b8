"""Questions that hold the stochastic process against the ODE."""
