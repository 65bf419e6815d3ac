"""Piecewise polynomials on a mesh that adapts: any problem, and small values to their own digits."""
