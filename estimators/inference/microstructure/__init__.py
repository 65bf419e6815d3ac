"""Markov chain Monte Carlo for noisy high-frequency prices."""

from estimators.inference.microstructure.fitting import fit

__all__ = ["fit"]
