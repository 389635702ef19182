"""Formula to design matrix, and splines."""
