"""Estimators in closed form: from the four prices of each bar, and from ticks."""
