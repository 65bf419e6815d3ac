"""Kalman quasi-maximum likelihood on a log volatility proxy, after Alizadeh, Brandt and Diebold."""

from estimators.inference.qmle.method import fit

__all__ = ["fit"]
