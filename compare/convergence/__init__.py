"""`convergence`: do the stochastic engines reach the ODE, and from what size?"""
