import numpy as np
import pandas as pd
import pytest


def _made_up(count=60, *, seed=0, level=1200.0, sigma=0.01, decimals=2, freq="B", start="2021-02-22"):
    steps = np.random.default_rng(seed).normal(0, 1, (count, 40)) * np.reshape(sigma, (-1, 1)) / 40**0.5
    path = level * np.exp(steps.cumsum()).reshape(count, 40)
    prices = {"open": path[:, 0], "high": path.max(axis=1), "low": path.min(axis=1), "close": path[:, -1]}
    frame = pd.DataFrame(
        prices, pd.date_range(start, periods=count, freq=freq, name="date") if freq else None
    )
    return frame if decimals is None else frame.round(decimals)


@pytest.fixture(scope="session")
def made_up():
    """Makes clean bars from a random walk."""
    return _made_up


@pytest.fixture
def clean():
    return _made_up()


@pytest.fixture
def write(tmp_path):
    def write(content, name="bars.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def same():
    def same(bars, frame):
        assert list(bars.index) == list(frame.index)
        np.testing.assert_array_equal(bars.to_frame(), frame[["open", "high", "low", "close"]])

    return same
