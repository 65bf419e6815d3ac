"""From observations to the lengths that the series take, with all that is known in closed form.

Each kernel works on rows of one block (see `fokkerplanck.one_asset.blocks`). ``scale`` is sigma sqrt(t) and
``shift`` is mu t. A ``delta`` of `CONTINUOUS` stands for the model in which nothing ties.
"""

import math

from fokkerplanck.compiled import inline, kernel, log
from fokkerplanck.one_asset.blocks import SETTLED, Routes
from fokkerplanck.one_asset.elementary import Row, decay_and_rest
from fokkerplanck.one_asset.generated import no_tie, one_tie, range_close, range_only, two_ties

CONTINUOUS = -1.0
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_NO_TIE_SWITCH, _ONE_TIE_SWITCH, _TWO_TIES_SWITCH = no_tie.SWITCH, one_tie.SWITCH, two_ties.SWITCH
_RANGE_CLOSE_SWITCH, _RANGE_SWITCH = range_close.SWITCH, range_only.SWITCH


@inline
def _free_part(score: float, scale: float, dimensions: float, possible: bool, missing: bool) -> float:
    """The normal log density of the close's ``score``, in the units of ``dimensions`` observed lengths."""
    value = -0.5 * score * score - dimensions * log(scale) - _LOG_ROOT_TWO_PI
    value = value if possible & (value > -math.inf) else -math.inf
    return math.nan if missing else value


@inline
def _any_nan(a: float, b: float, c: float, d: float, e: float) -> bool:
    return (a != a) | (b != b) | (c != c) | (d != d) | (e != e)


@kernel
def bars(
    close: Row,
    low: Row,
    high: Row,
    scale: Row,
    shift: Row,
    delta: Row,
    out: Row,
    lengths: Row,
    routes: Routes,
) -> None:
    """Routes 1 to 6 are the sines and the images for no tie, for one, and for two."""
    for i in range(out.size):
        y, inverse, margin = close[i], 1.0 / scale[i], max(delta[i], 0.0)
        upper, lower = high[i] - max(y, 0.0), min(y, 0.0) - low[i]
        censored = delta[i] >= 0.0
        one, two = censored & (min(upper, lower) == 0.0), censored & (max(upper, lower) == 0.0)
        body = abs(y) * inverse
        near, far = min(upper, lower) * inverse + margin, max(upper, lower) * inverse + margin
        width = body + near + far
        possible = (
            (upper >= 0.0) & (lower >= 0.0) & (width < math.inf) & ((near if one else near + body) > 0.0)
        )
        missing = _any_nan(y, low[i], high[i], scale[i], shift[i]) | math.isnan(delta[i])
        value = _free_part(
            (y - shift[i]) * inverse, scale[i], 1.0 if two else 2.0 if one else 3.0, possible, missing
        )
        switch = _TWO_TIES_SWITCH if two else _ONE_TIE_SWITCH if one else _NO_TIE_SWITCH
        route = (5 if two else 3 if one else 1) + (width >= switch)
        out[i], routes[i] = value, route if value > -math.inf else SETTLED
        lengths[0, i], lengths[1, i], lengths[2, i] = body, near, far


@kernel
def ranges_and_closes(
    close: Row, width: Row, scale: Row, shift: Row, delta: Row, out: Row, lengths: Row, routes: Routes
) -> None:
    """Routes 1 to 4 are the sines and the images for some wick, and for none."""
    for i in range(out.size):
        y, inverse, margin = close[i], 1.0 / scale[i], max(delta[i], 0.0)
        wicks = width[i] - abs(y)
        tied = wicks == 0.0
        walls = width[i] * inverse + 2.0 * margin
        possible = (wicks >= 0.0) & (walls < math.inf) & (wicks * inverse + margin > 0.0)
        missing = _any_nan(y, width[i], scale[i], shift[i], delta[i])
        value = _free_part((y - shift[i]) * inverse, scale[i], 1.0 if tied else 2.0, possible, missing)
        route = (3 if tied else 1) + (walls >= (_TWO_TIES_SWITCH if tied else _RANGE_CLOSE_SWITCH))
        out[i], routes[i] = value, route if value > -math.inf else SETTLED
        lengths[0, i], lengths[1, i] = abs(y) * inverse, margin
        lengths[2, i] = margin if tied else wicks * inverse


@kernel
def ranges(width: Row, scale: Row, delta: Row, out: Row, lengths: Row, routes: Routes) -> None:
    """Routes 1 and 2 are the sines and the images."""
    for i in range(out.size):
        observed, margin = width[i] / scale[i], max(delta[i], 0.0)
        walls = observed + 2.0 * margin
        possible = (width[i] >= 0.0) & (walls > 0.0) & (walls < math.inf)
        value = _free_part(0.0, scale[i], 1.0, possible, _any_nan(width[i], scale[i], delta[i], 0.0, 0.0))
        out[i], routes[i] = value, 1 + (walls >= _RANGE_SWITCH) if value > -math.inf else SETTLED
        lengths[0, i], lengths[1, i], lengths[2, i] = 0.0, margin, observed


@kernel
def one_wall(side: float, close: Row, extreme: Row, scale: Row, shift: Row, delta: Row, out: Row) -> None:
    """The whole log density of the close and the high (``side`` 1) or the low (-1), by one reflection."""
    for i in range(out.size):
        y, inverse = close[i], 1.0 / scale[i]
        observed = side * extreme[i] - max(side * y, 0.0)
        tied = (delta[i] >= 0.0) & (observed == 0.0)
        body, wick = abs(y) * inverse, observed * inverse + max(delta[i], 0.0)
        rate = 2.0 * wick * (body + wick)
        factor = decay_and_rest(rate)[1] if tied else 2.0 * (body + 2.0 * wick)
        possible = (observed >= 0.0) & (rate < math.inf)
        missing = _any_nan(y, extreme[i], scale[i], shift[i], delta[i])
        value = _free_part((y - shift[i]) * inverse, scale[i], 1.0 if tied else 2.0, possible, missing)
        given_close = log(factor) - (0.0 if tied else rate)
        out[i] = value + given_close if value > -math.inf else value
