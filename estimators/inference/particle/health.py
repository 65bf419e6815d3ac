"""Whether a filter can be trusted, and the checks of its settings."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from estimators.core.arrays import Floats
from estimators.core.errors import InputError

_FEWEST = 10
_FEWEST_PER_DIMENSION = 3


def check_discount(discount: Any) -> None:
    if not isinstance(discount, Real) or not 0.5 < float(discount) <= 1:
        raise InputError(f"discount must lie in (0.5, 1], not at {discount!r}")


def bar_name(index: pd.Index, position: int) -> str:
    """A bar's number, counted from 1, and its date if it has one."""
    date = f" ({index[[position]].astype(str)[0]})" if isinstance(index, pd.DatetimeIndex) else ""
    return f"bar {position + 1:,}{date}"


def unexplained(index: pd.Index, position: int) -> InputError:
    """The error for a bar at which every particle has weight zero."""
    return InputError(
        f"no particle can explain {bar_name(index, position)}; check that bar, "
        "the priors and any fixed parameters"
    )


def collapses(effective_sizes: pd.Series, particles: int, dimensions: ArrayLike) -> tuple[str, ...]:
    """A line naming the worst bar, if any left too few particles to span the states and the parameters."""
    sizes = effective_sizes.to_numpy()
    collapsed = sizes < np.maximum(_FEWEST, np.multiply(_FEWEST_PER_DIMENSION, dimensions))
    count = int(collapsed.sum())
    if count == 0:
        return ()
    worst = int(np.where(collapsed, sizes, np.inf).argmin())
    others = f", and at {count - 1:,} more" if count > 1 else ""
    return (
        f"the filter collapsed at {bar_name(effective_sizes.index, worst)}, to an effective size of "
        f"{sizes[worst]:.1f} out of {particles:,}{others}; check that bar, or use more particles",
    )


def impoverished(reals: Floats) -> tuple[str, ...]:
    """A line if the (d, N) parameters of a cloud are copies of too few, however even their weights."""
    if not len(reals) or (distinct := len(np.unique(reals[0]))) >= _FEWEST:
        return ()
    return (f"the particles hold {distinct} distinct sets of parameters; use more, or a lower discount",)
