"""The two-asset density to a tolerance: Hadamard's formula, once for each wall, on finite elements."""
