"""Diagnostics, simulation and model selection, which work on a fit of any model family."""
