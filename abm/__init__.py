"""The stochastic side: Gillespie, tau-leaping, Mesa agents and ensembles of them."""
