"""Markov chain Monte Carlo for the stochastic-volatility model, and diagnostics for any chains."""

from estimators.inference.mcmc.method import fit

__all__ = ["fit"]
