"""The equations of the model, and their derivatives."""
