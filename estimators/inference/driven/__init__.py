"""Observation-driven dynamics, such as GARCH, in which past bars fix the state."""
