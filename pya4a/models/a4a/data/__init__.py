"""The user's settings, and the checked arrays that are made from them."""
