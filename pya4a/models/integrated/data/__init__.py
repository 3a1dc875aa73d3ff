"""The user's settings and fleets, and the checked arrays that are made from them."""
