"""The user's model, and its variations."""
