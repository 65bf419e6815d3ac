"""The public models. Each turns its options into a state space, and a method's estimates into a result."""
