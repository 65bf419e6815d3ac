"""Checks of options that many entry points share."""

import math
from collections.abc import Iterable, Sized
from numbers import Real
from typing import TypeVar

import numpy as np

from estimators.core.arrays import Seed
from estimators.core.errors import InputError

Option = TypeVar("Option")


def whole_number(name: str, value: object, least: int = 1) -> int:
    """``value`` as an int, if it is a whole number of at least ``least``."""
    if not (isinstance(value, Real) and least <= float(value) < math.inf and float(value).is_integer()):
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(float(value))


def checked_rng(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number that is not negative, a NumPy Generator or None, not {seed!r}"
        ) from None


def choice(option: str, value: Option, allowed: Iterable[object]) -> Option:
    """``value``, if it is one of ``allowed``."""
    if value not in tuple(allowed):
        raise InputError(f"{option} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value


def switch(option: str, value: object) -> bool:
    """``value``, if it is True or False. Any text would otherwise count as True."""
    return bool(choice(option, value, (True, False)))


def price_step(option: str, value: object) -> float:
    """A tick or a spread, in units of price."""
    if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
        raise InputError(f"{option} must be a price of 0 or more, not {value!r}")
    return float(value)


def checked_window(window: int, bars: Sized, least: int) -> int:
    """``window``, if it is a whole number from ``least`` to the number of bars."""
    if whole_number("window", window, least) > len(bars):
        raise InputError(f"the window of {window:,} is longer than the {len(bars):,} bars")
    return int(window)


def bars_in_unit(bars_per_year: float | None, annualise: bool | float) -> float:
    """How many bars make the unit of time: one, or a year's."""
    if isinstance(annualise, bool | np.bool_):
        if (count := bars_per_year if annualise else 1.0) is None:
            raise InputError(
                "these bars have no dates to annualise by; give the bars per year, as annualise=252"
            )
        return count
    if not (isinstance(annualise, Real) and 0 < float(annualise) < math.inf):
        raise InputError(f"annualise must be True, False or the number of bars in a year, not {annualise!r}")
    return float(annualise)
