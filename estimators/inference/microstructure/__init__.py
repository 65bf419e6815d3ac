"""Markov chain Monte Carlo for noisy high-frequency prices."""

from estimators.inference.microstructure.method import fit

__all__ = ["fit"]
