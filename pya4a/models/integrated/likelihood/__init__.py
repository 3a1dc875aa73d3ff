"""The equations of the model."""
