"""The equations of the model, and its marginal likelihood."""
