"""Simulations of many years: stochastic reference points, and procedures in a closed loop."""
