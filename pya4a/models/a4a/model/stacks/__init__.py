"""Replicates that differ only in their observations, and so share the model of their pilot."""
