"""Starting values, and the way to the optimum."""
