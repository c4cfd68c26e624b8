"""Convergence, extinction, sweeps and reports: where the engines meet."""
