"""The equations of the model, in JAX."""
