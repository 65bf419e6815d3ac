"""Families of functions on the unit interval, for the Galerkin methods."""
