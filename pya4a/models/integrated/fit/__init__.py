"""The labelled result of a fit, and its description."""
