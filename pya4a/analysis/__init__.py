"""Verbs on any fit, one a module. None of them knows which family the fit is of."""
