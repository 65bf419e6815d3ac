"""Simulated bars of a diffusion, by small Euler steps through a table of its coefficients."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators.components.diffusion import Motion, Process, process_of
from estimators.core.arrays import Floats, Seed
from estimators.core.checks import checked_rng, whole_number
from estimators.core.errors import InputError
from estimators.core.parameters import ParameterSet, by_name
from estimators.simulation.trading import bar_lengths
from fokkerplanck.compiled import kernel

_STEPS = 400  # in an ordinary bar, at least. Euler's relative error is about kappa / _STEPS
# The table's distances from the start, in local sds: 0.1% apart, out to where no stable process goes.
_OFFSETS = np.sinh(np.linspace(-30, 30, 60_001))
_EXPLODED = 1e12  # times the start and its sd, which is still within the table


def simulate_diffusion(
    process: str | Process,
    params: Mapping[str, float],
    count: int,
    *,
    start: float | None = None,
    trades: int | None = None,
    lengths: ArrayLike | None = None,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw bars from the model of `Diffusion`, by at least 400 Euler steps in an ordinary bar.

    Each bar opens at the last close, and an edge of the state space reflects the path.

    Parameters
    ----------
    process : {"ou", "cir", "ckls"} or Process
        The process, as for `Diffusion`.
    params : mapping or pandas.Series
        Its parameters, per bar. The built-in ones have ``kappa``, ``theta`` and ``sigma``, and ``"ckls"``
        has ``gamma`` too. ``trades`` takes the place of a fit's ``delta``.
    count : int
        The number of bars.
    start : float, optional
        The first open. By default it is ``theta``.
    trades : int, optional
        The number of evenly spaced trades that follow each open. By default the extremes are those of the
        continuous path.
    lengths : array_like, optional
        Each bar's duration, in ordinary bars.
    seed : int or numpy.random.Generator, optional
        The seed of the draws.

    Returns
    -------
    pandas.DataFrame
        The columns ``open``, ``high``, ``low`` and ``close``, and ``length`` if lengths were given.

    Examples
    --------
    >>> bars = est.simulate_diffusion("cir", {"kappa": 0.02, "theta": 4, "sigma": 0.05}, 250, seed=1)
    >>> bars.shape, float(bars["open"].iloc[0])
    ((250, 4), 4.0)
    """
    process, given = process_of(process), by_name("params", params)
    if given.pop("delta", 0) and trades is None:
        raise InputError("the simulation has trades in place of delta; give trades, or leave delta out")
    values = ParameterSet(parameters=tuple(process.parameters), fixed={}, switched_off={}).complete(given)
    durations, motion = bar_lengths(lengths, whole_number("count", count)), Motion(process, values)
    first = checked_level("start", values.get("theta") if start is None else start, motion)
    levels = _table_levels(motion, first)
    trades = 0 if trades is None else whole_number("trades", trades)
    bars = _walk(
        levels, motion.drift(levels).copy(), motion.variance(levels).copy(), first, durations, trades,
        checked_rng(seed),
    )  # fmt: skip
    if np.isnan(bars).any():
        raise InputError(f"the path exploded in bar {np.isnan(bars).any(axis=1).argmax() + 1:,}")
    frame = pd.DataFrame(bars, columns=["open", "high", "low", "close"])
    return frame if lengths is None else frame.assign(length=durations)


def checked_level(name: str, level: object, motion: Motion) -> float:
    """``level`` as a float, if it lies in the state space."""
    if not (isinstance(level, Real) and math.isfinite(level)):
        raise InputError(f"{name} must be a number, not {level!r}")
    if not motion.holds(np.array([float(level)]))[0]:
        raise InputError(f"{name} does not fit the process: {motion.fault(float(level))}")
    return float(level)


def _table_levels(motion: Motion, start: float) -> Floats:
    """Sorted levels across the part of the state space that holds ``start``."""
    axis = motion.axis()
    centre = axis.to_real(start)
    sd = math.sqrt(motion.variance(np.array([start]))[0]) / math.exp(axis.log_slope(centre))
    if np.isfinite(motion.process.domain).any():  # the axis is logarithmic, and linear only so far
        sd = min(sd, 1)
    with np.errstate(over="ignore"):
        levels = np.unique(axis.from_real(centre + sd * _OFFSETS))
    part = np.cumsum(~(holds := motion.holds(levels)))
    return levels[holds & (part == part[np.abs(levels - start).argmin()])]


@kernel
def _walk(
    levels: Floats,
    drifts: Floats,
    variances: Floats,
    x: float,
    lengths: Floats,
    trades: int,
    rng: np.random.Generator,
) -> Floats:
    """Rows of open, high, low and close; NaN from where the path explodes. No trades means all instants."""
    bars, bottom, top = np.full((len(lengths), 4), np.nan), levels[0], levels[-1]
    start, limit = x, _EXPLODED * (abs(x) + math.sqrt(np.interp(x, levels, variances)))
    for bar, length in enumerate(lengths):
        between = math.ceil(_STEPS * max(length, 1.0) / max(trades, 1))
        steps, first, high, low = between * max(trades, 1), x, x, x
        for step in range(1, steps + 1):
            i = max(int(np.searchsorted(levels, x)) - 1, 0)
            share = (x - levels[i]) / (levels[i + 1] - levels[i])
            drift = (drifts[i] + share * (drifts[i + 1] - drifts[i])) * length / steps
            variance = (variances[i] + share * (variances[i + 1] - variances[i])) * length / steps
            before, x = x, _reflected(x + drift + math.sqrt(variance) * rng.standard_normal(), bottom, top)
            if not (bottom <= x <= top and abs(x - start) < limit):
                return bars
            if not trades:  # the extremes of a Brownian bridge across the step
                up = math.sqrt((x - before) ** 2 + 2 * variance * rng.standard_exponential())
                down = math.sqrt((x - before) ** 2 + 2 * variance * rng.standard_exponential())
                high = max(high, x, _reflected((before + x + up) / 2, bottom, top))
                low = min(low, x, _reflected((before + x - down) / 2, bottom, top))
            elif step % between == 0:
                high, low = max(high, x), min(low, x)
        bars[bar, 0], bars[bar, 1], bars[bar, 2], bars[bar, 3] = first, high, low, x
    return bars


@kernel
def _reflected(x: float, bottom: float, top: float) -> float:
    return 2 * bottom - x if x < bottom else 2 * top - x if x > top else x
