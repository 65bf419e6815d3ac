"""Differentiation with respect to the walls."""
