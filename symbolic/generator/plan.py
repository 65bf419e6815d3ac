"""Term counts, and the width at which to change series, from the truncation bounds."""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache
from itertools import count, product
from typing import NamedTuple

import mpmath

from symbolic.laws import LENGTHS, Law, laws

TOLERANCE = 2e-15
# Beyond this width the sine series alternates enough to lose more than two digits in double precision.
_WIDEST_SINE = 2.25
_WIDTHS = [sixteenths / 16 for sixteenths in range(16, int(16 * _WIDEST_SINE) + 1)]
_PROPORTIONS = (1e-8, 0.3, 1.0)
_CONVERGED_TERMS = 5

Point = tuple[mpmath.mpf, ...]


class Plan(NamedTuple):
    """Use ``sine_terms`` sines below the width ``switch``, and ``image_terms`` groups of images above."""

    switch: float
    image_terms: int
    sine_terms: int


def kernel_plans(tolerance: float = TOLERANCE) -> dict[str, Plan]:
    """The switch and the term counts that bound each kernel's relative truncation error by ``tolerance``.

    The default is what `fokkerplanck` is compiled with. Widths are in units of sigma sqrt(t).
    """
    if not 1e-30 <= tolerance < 1:
        raise ValueError(f"tolerance must be at least 1e-30 and below 1, got {tolerance}")
    return {name: _plan(law, tolerance) for name, law in laws().items()}


@cache
def _plan(law: Law, tolerance: float) -> Plan:
    """The fewest images, then the lowest switch, then the fewest sines, that bound the relative error.

    Images converge faster as a bar widens and sines as it narrows, so the bounds are taken at the switch,
    over shapes that include every corner where the density vanishes.
    """
    images, sines = law.images, law.sines

    @cache
    def allowed(width: float) -> dict[Point, mpmath.mpf]:
        return {
            point: tolerance * images.partial_sum(point, _CONVERGED_TERMS) for point in _shapes(law, width)
        }

    def meets(bound: Callable[[Point, int], mpmath.mpf], terms: int, width: float) -> bool:
        return all(bound(point, terms) <= error for point, error in allowed(width).items())

    with mpmath.workdps(60):
        groups = next(n for n in count(1) if meets(images.tail_bound, n, _WIDEST_SINE))
        switch = _WIDTHS[
            bisect_left(_WIDTHS, True, key=lambda width: meets(images.tail_bound, groups, width))
        ]
        return Plan(switch, groups, next(n for n in count(1) if meets(sines.tail_bound, n, switch)))


def _shapes(law: Law, width: float) -> list[Point]:
    weights = [int(law.width.coeff(length)) for length in LENGTHS]
    wicks_are_sorted = weights == [1, 1, 1]
    shapes = []
    for body, near, far in product(_PROPORTIONS, repeat=3):
        if max(body, near, far) == 1 and (near <= far or not wicks_are_sorted):
            unit = width / mpmath.fdot(weights, (body, near, far))
            shapes.append((body * unit, near * unit, far * unit, mpmath.mpf(width)))
    return shapes
