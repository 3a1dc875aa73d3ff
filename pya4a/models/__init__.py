"""The families of assessment model. None imports another."""
