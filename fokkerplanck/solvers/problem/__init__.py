"""What is to be solved: the domain, its walls, the coefficients and the start."""
