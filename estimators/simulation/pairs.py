"""Simulated bars of two assets."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

import fokkerplanck as fp
from estimators.components.pair_dynamics import DYNAMICS, PairDynamics, draw_states
from estimators.components.pair_observation import closes_alone, within_bar
from estimators.components.pair_space import EPPS, SWITCHED_OFF
from estimators.core.arrays import Floats, Params, Seed
from estimators.core.checks import checked_rng, choice, whole_number
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter, by_name, checked_values
from estimators.simulation.trading import Quotes, batches, log_opens

_CONSTANT = (
    Parameter("sigma1", 1.0, lower=0),
    Parameter("sigma2", 1.0, lower=0),
    Parameter("rho", 0.0, lower=-1, upper=1),
)
_STEPS = 256  # between which each asset's extreme is drawn by itself, so they must be short
_OPTIONAL = (
    EPPS,
    *(Parameter(f"mu{number}", 0.0) for number in (1, 2)),
    *(Parameter(f"delta{number}", 0.0, lower=0, closed=True) for number in (1, 2)),
)


def simulate_pair(
    params: Mapping[str, float],
    count: int,
    *,
    trades: int | None = None,
    tick: float = 0.0,
    dynamics: str = "ar1",
    price: float = 100.0,
    restart: bool = False,
    seed: Seed = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Draw bars of two assets from `ConstantCovariance` or `BivariateVolatility`.

    Parameters
    ----------
    params : mapping
        ``sigma1``, ``sigma2`` and ``rho``, or the parameters of ``dynamics``, per bar and in log units. Those
        that a model can switch off may be left out. Either kind may have drifts, deltas and ``epps``, so a
        fit's ``params`` will do, unless it has covariates. The bars have no dates, so a season is left out.
    count : int
        The number of bars.
    trades : int, optional
        The number of evenly spaced trades after each open, at the same moments in both assets. By default
        the extremes are those of the continuous paths.
    tick : float
        The step to which prices are rounded. 0 leaves them unrounded.
    dynamics : str
        How the state moves, as for `BivariateVolatility`.
    price : float
        The first open of both assets.
    restart : bool
        Whether every bar opens at ``price``, rather than at the previous close.
    seed : int or numpy.random.Generator, optional
        The seed of the draws.

    Returns
    -------
    tuple of two pandas.DataFrame
        For each asset, ``open``, ``high``, ``low`` and ``close``, and the bar's true ``sigma`` and ``rho``.

    Examples
    --------
    >>> first, second = est.simulate_pair({"sigma1": 0.01, "sigma2": 0.02, "rho": 0.6}, 100, seed=0)
    >>> second.columns.tolist()
    ['open', 'high', 'low', 'close', 'sigma', 'rho']
    """
    count, quotes, rng = whole_number("count", count), Quotes(tick), checked_rng(seed)
    trades = None if trades is None else whole_number("trades", trades)
    kind = DYNAMICS[choice("dynamics", dynamics, DYNAMICS)]
    given = {name: x for name, x in by_name("params", params).items() if name not in ("season1", "season2")}
    law = None if "sigma1" in given else kind()
    values = _complete(given, law)
    if trades and (values["delta1"] or values["delta2"]):
        raise InputError("the deltas stand in for discrete trades, so give either deltas or trades")
    if law is None:
        truth = np.tile([values[parameter.name] for parameter in _CONSTANT], (count, 1))
        parts = [_bars(truth[rows], values, trades, rng) for rows in batches(count, trades or _STEPS)]
        bars = np.concatenate(parts)
    else:
        truth, bars = _one_by_one(law, values, count, trades, rng)
    frames = []
    for asset in (0, 1):
        log_prices = log_opens(bars[:, asset, -1], price, restart)[:, None] + bars[:, asset]
        frame = pd.DataFrame(quotes.at(log_prices, True), columns=["open", "high", "low", "close"])
        frames.append(frame.assign(sigma=truth[:, asset], rho=truth[:, 2]))
    return frames[0], frames[1]


def _complete(given: dict[str, float], law: PairDynamics | None) -> dict[str, float]:
    typical = closes_alone(np.random.default_rng(0).normal(0, 0.01, (2, 100)))
    own = _CONSTANT if law is None else law.parameters(typical)
    values = SWITCHED_OFF | checked_values(given, own + _OPTIONAL)
    if missing := [parameter.name for parameter in own if parameter.name not in values]:
        raise InputError(
            f"no value was given for {', '.join(missing)}; a constant covariance has sigma1, sigma2 and rho"
        )
    return values


def _bars(truth: Floats, params: Params, trades: int | None, rng: np.random.Generator) -> Floats:
    """(n, 2, 4): each asset's log open (0), high, low and close, for rows of sigma1, sigma2 and rho."""
    sigma, rho, mu = truth[:, :2], truth[:, 2:], np.array([params["mu1"], params["mu2"]])
    if trades is None and not params["epps"]:
        close, low, high = fp.sample_ochl2(sigma, rho[:, 0], mu, seed=rng)
    else:
        close = mu + sigma * _correlated(rho, 1, rng)[..., 0]
        low, high = _extremes(close, sigma, within_bar(rho, params["epps"]), trades, rng)
    short = sigma * [params["delta1"], params["delta2"]]
    low, high = low + short, high - short
    high, low = np.maximum(high, close.clip(min=0)), np.minimum(low, close.clip(max=0))
    return np.stack([np.zeros_like(close), high, low, close], axis=-1)


def _extremes(
    close: Floats, sigma: Floats, rho: Floats, trades: int | None, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The lows and highs of correlated bridges to ``close``: at the trades, or else between many steps."""
    steps = trades or _STEPS
    size = sigma[..., None] / np.sqrt(steps)
    rises = size * _correlated(rho, steps, rng)
    rises += (close[..., None] - rises.sum(axis=2, keepdims=True)) / steps
    paths = np.cumsum(rises, axis=2)
    paths[..., -1] = close
    if trades:
        return paths.min(axis=2), paths.max(axis=2)
    down, up = np.sqrt(rises**2 + 2 * size**2 * rng.standard_exponential((2, *rises.shape)))
    return (paths - (rises + down) / 2).min(axis=2), (paths - (rises - up) / 2).max(axis=2)


def _correlated(rho: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Standard normals (n, 2, count), for ``rho`` of shape (n, 1)."""
    normals = rng.standard_normal((len(rho), 2, count))
    normals[:, 1] = rho * normals[:, 0] + np.sqrt(1 - rho**2) * normals[:, 1]
    return normals


def _one_by_one(
    law: PairDynamics, params: Params, count: int, trades: int | None, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    truth, bars = np.empty((count, 3)), np.empty((count, 2, 4))
    noise = draw_states(0.0, law.noise(params), rng.standard_normal((3, count)))
    mean, covariance = law.initial(params)
    for t in range(count):
        state = draw_states(mean, covariance, rng.standard_normal((3, 1)))
        truth[t] = np.ravel(law.observed(state + noise[:, t : t + 1]))
        bars[t] = _bars(truth[t : t + 1], params, trades, rng)[0]
        mean, covariance = law.step(state, closes_alone(bars[t, :, -1:]), params)
    return truth, bars
