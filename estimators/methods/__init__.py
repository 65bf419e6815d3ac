"""Ways to estimate the parameters of a state space.

A method is a module with ``fit(space, *, seed, progress, **options)``, which returns `Estimates`. If there
are models that it cannot fit, it also has ``refusal(space)``, which says why, or else gives None.
"""
