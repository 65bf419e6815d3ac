"""Markov chain Monte Carlo for two volatilities and their correlation."""

from estimators.inference.var_mcmc.method import fit

__all__ = ["fit"]
