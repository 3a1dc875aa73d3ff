"""The stock and its data at many draws of the unknowns."""
