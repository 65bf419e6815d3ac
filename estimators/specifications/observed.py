"""The options that say what is seen of a bar, of prices or levels: ``observe``, ``discrete``, ``trades``."""

import math
from numbers import Real

import numpy as np

from estimators.components.brownian import OBSERVE
from estimators.core.arrays import Params
from estimators.core.checks import choice
from estimators.core.errors import InputError
from estimators.core.parameters import ParameterSet
from estimators.data import Moves

# -zeta(1/2) / sqrt(2 pi): how far a random walk's maximum falls short of the Brownian one, in steps.
SHORTFALL_PER_STEP = 0.5825971579390106


def observable(moves: Moves, observe: str) -> tuple[str, tuple[str, ...]]:
    """``observe``, or ``"close"`` and a note if no bar has the extremes that it reads."""
    if choice("observe", observe, OBSERVE) != "close" and not has_extremes(moves, observe):
        return "close", ("there are no highs and lows, so the fit uses closes alone",)
    return observe, ()


def set_by_trades(trades: float | None, fixed: Params, space: ParameterSet) -> dict[str, float]:
    """The delta that so many trades in a bar imply, by name, or nothing if ``trades`` is None."""
    if trades is None:
        return {}
    if not (isinstance(trades, Real) and float(trades) >= 1):
        raise InputError(f"trades must be at least 1, not {trades!r}")
    if "delta" in fixed or "delta" not in space.names:
        raise InputError("trades sets delta, so it needs extremes, discrete=True and delta not fixed")
    return {"delta": SHORTFALL_PER_STEP / math.sqrt(trades)}


def has_extremes(moves: Moves, observe: str) -> bool:
    """Whether any bar has what ``observe`` reads beyond the close: either extreme for ochl, or else both."""
    seen = np.fmax(moves.high, moves.low) if observe == "ochl" else moves.high - moves.low
    return bool(np.isfinite(seen).any())
