"""Convergence tables: error against terms and against step, for each method."""
