"""The likelihood and the paths of a state space at fixed parameters."""
