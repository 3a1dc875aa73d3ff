"""What is estimated: the formulas, their submodels and their coefficients."""
