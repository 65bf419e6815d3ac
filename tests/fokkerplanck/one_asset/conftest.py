import inspect

import numpy as np
import pytest


@pytest.fixture(scope="session")
def awkward_bars():
    """Seeded arguments by name: range/sigma from 1e-3 to 1e3, ties, corners, and drifts up to 1e3 sigma."""

    def draw(size, seed):
        rng = np.random.default_rng(seed)
        width = np.where(rng.random(size) < 0.5, 10 ** rng.uniform(-3, 3, size), rng.uniform(0.5, 4, size))
        shares = rng.random((3, size)) * np.where(
            rng.random((3, size)) < 0.4, 10 ** rng.uniform(-14, 0, (3, size)), 1
        )
        shares *= rng.random((3, size)) > 0.2
        shares[0, shares.sum(axis=0) == 0] = 1
        sigma, t = 10 ** rng.uniform(-4, 1, size), 10 ** rng.uniform(-1, 1, size)
        scale = sigma * np.sqrt(t)
        body, upper, lower = shares / shares.sum(axis=0) * width * scale
        close = body * rng.choice([-1, 1], size)
        low, high = np.minimum(close, 0) - lower, np.maximum(close, 0) + upper
        drifts = np.choose(rng.integers(4, size=size), [0, 1, width, 10 ** rng.uniform(0, 3, size)])
        mu = drifts * rng.uniform(-2.5, 2.5, size) * scale / t
        delta = np.where(rng.random(size) < 0.5, 10 ** rng.uniform(-9, 0.7, size), rng.uniform(0, 0.6, size))
        return dict(close=close, low=low, high=high, width=high - low, sigma=sigma, mu=mu, t=t, delta=delta)  # noqa: C408

    return draw


@pytest.fixture(scope="session")
def call():
    """Call a density with those of the named arguments that it takes."""

    def call(function, arguments, **options):
        names = inspect.signature(function).parameters
        return function(**{name: value for name, value in arguments.items() if name in names}, **options)

    return call
