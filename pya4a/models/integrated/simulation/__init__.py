"""Draws from a fit, and the posterior that MCMC explores."""
