"""Markov chain Monte Carlo for noisy high-frequency prices."""
