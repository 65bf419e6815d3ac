"""What the public models share: how the user's data and options become a state space.

Results depend on these base classes, and the public models depend on the results.
"""
