"""Checks of options that many entry points share."""

import numbers
from typing import Any

import numpy as np

from estimators.arrays import Seed
from estimators.errors import InputError


def check_count(name: str, value: Any, least: int = 1) -> None:
    if not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}")


def checked_rng(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number that is not negative, a NumPy Generator or None, not {seed!r}"
        ) from None
