"""Checks of options that many entry points share."""

import math
from numbers import Real
from typing import Any

import numpy as np

from estimators.arrays import Seed
from estimators.errors import InputError


def whole_number(name: str, value: Any, least: int = 1) -> int:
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
