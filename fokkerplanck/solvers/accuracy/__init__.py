"""Error estimates, refinement and convergence tables."""
