"""What is estimated: leading parameters, selectivities, F and recruits."""
