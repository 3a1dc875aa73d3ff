"""The contract of a model family, and what every family gets from it."""
