"""Algorithms that know no finance: searches, differences, Gaussian algebra, particles and Markov chains."""
