"""The work on one block for each kind of observation: how it is standardised, and which series follow."""

from functools import partial

import numpy as np

from fokkerplanck.one_asset import standardise
from fokkerplanck.one_asset.arguments import Array
from fokkerplanck.one_asset.blocks import SETTLED, RoutedSum
from fokkerplanck.one_asset.generated import (
    no_tie,
    no_tie_derivatives,
    one_tie,
    range_close,
    range_only,
    two_ties,
)

NO_CENSORING = np.array(standardise.CONTINUOUS)


def _standardise_with_derivatives(*rows: Array) -> None:
    close, low, high, scale, shift, delta, value, first, second, lengths, routes = rows
    standardise.bars(close, low, high, scale, shift, delta, value, lengths, routes)  # type: ignore[arg-type]
    with np.errstate(all="ignore"):
        square = np.where(routes == SETTLED, np.nan, ((close - shift) / scale) ** 2)
        first[:], second[:] = square - 3, -2 * square


bar = RoutedSum(
    standardise.bars,
    (no_tie.sines, no_tie.images, one_tie.sines, one_tie.images, two_ties.sines, two_ties.images),
)
bar_with_derivatives = RoutedSum(
    _standardise_with_derivatives, (no_tie_derivatives.sines, no_tie_derivatives.images), outputs=3
)
range_and_close = RoutedSum(
    standardise.ranges_and_closes, (range_close.sines, range_close.images, two_ties.sines, two_ties.images)
)
range_alone = RoutedSum(standardise.ranges, (range_only.sines, range_only.images))
high_and_close = partial(standardise.one_wall, 1.0)
low_and_close = partial(standardise.one_wall, -1.0)
