"""The user's model, and `sca`, which fits it in one call."""
