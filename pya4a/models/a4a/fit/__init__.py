"""The labelled result of a fit, and what is wrong with it."""
