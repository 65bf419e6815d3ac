"""The auxiliary particle filter of Liu and West, which learns the parameters bar by bar."""

from estimators.inference.liu_west.method import fit

__all__ = ["fit"]
