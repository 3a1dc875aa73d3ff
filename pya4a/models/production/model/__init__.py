"""The production model, and the function that fits it in one call."""
