"""An image series as code that neither underflows nor cancels.

The nearest image is taken out as an exponent. Within a group, the ratios of the images are products of
factors E = exp(-rate), and a + b E is written a (1 - E) + (a + b) E. sympy then cancels a + b exactly, and
1 - E comes from expm1, so the sum keeps its relative accuracy where the density vanishes.
"""

from itertools import pairwise

import sympy

from symbolic.generator.program import Program
from symbolic.laws import BODY, FAR, NEAR, WIDTH, Law
from symbolic.series import INDEX, summands

_ORDINARY_BAR = {BODY: 3, NEAR: 1, FAR: 7}  # any bar puts the images of a group in the same order

Group = dict[sympy.Expr, sympy.Expr]
"""Amplitudes by position, nearest first."""


def write_images(program: Program, law: Law, terms: int) -> tuple[sympy.Expr, sympy.Expr]:
    """Add the sum to ``program``. Returns (exponent, total): the density is total exp(-exponent)."""
    groups = _groups(law, terms)
    nearest = next(iter(groups[0]))
    exponent = program.let("exponent", _gap(BODY if law.has_close else 0, nearest), degree=2)
    total = sympy.Integer(0)
    for number, group in enumerate(groups, start=1):
        program.comment(f"{'Images from' if len(group) > 1 else 'The image at'} {next(iter(group))}.")
        value = _write_group(program, str(number), group, law)
        gap = _gap(nearest, next(iter(group)))
        total += value * (program.decay(f"weight_{number}", gap, 2) if gap else 1)
    return exponent, total


def _groups(law: Law, terms: int) -> list[Group]:
    parts = summands(law.image_term)
    images = [
        [
            (sympy.expand(position.subs({INDEX: n, WIDTH: law.width})), amplitude.subs(INDEX, n))
            for amplitude, _, position in parts
        ]
        for n in range(1, terms + 1)
    ]
    if law.cancellation != "none":
        return [_merge(group, law) for group in images]
    merged = _merge([image for group in images for image in group], law)
    return [{position: amplitude} for position, amplitude in merged.items()]


def _merge(images: list[tuple[sympy.Expr, sympy.Expr]], law: Law) -> Group:
    group: Group = {}
    for position, amplitude in images:
        distance = position if position.subs(_ORDINARY_BAR) >= 0 else -position
        group[distance] = sympy.expand(group.get(distance, 0) + amplitude.subs(WIDTH, law.width))
    order = sorted(group, key=lambda position: (position.subs(_ORDINARY_BAR), str(position)))
    return {position: group[position] for position in order if group[position] != 0}


def _gap(nearer: sympy.Expr, further: sympy.Expr) -> sympy.Expr:
    """Minus the log of the ratio of two images."""
    return sympy.factor((further**2 - nearer**2) / 2)


def _write_group(program: Program, number: str, group: Group, law: Law) -> sympy.Expr:
    """The group divided by its nearest bell."""
    positions = list(group)
    if law.cancellation == "second order":  # images at x, x + h, x + k and x + h + k
        x, after_h, after_k, _ = positions
        rates = [_gap(x, after_h), _gap(x, after_k), sympy.factor((after_h - x) * (after_k - x))]
        uses = [set(), {0}, {1}, {0, 1, 2}]
    else:
        rates = [_gap(*pair) for pair in pairwise(positions)]
        uses = [set(range(image)) for image in range(len(positions))]
    factors = [program.split(number + "abc"[k], rate) for k, rate in enumerate(rates)]
    names: dict[sympy.Expr, sympy.Expr] = {}

    def nest(images: list[tuple[set[int], sympy.Expr]], k: int) -> sympy.Expr:
        if k == len(factors):
            amplitude = sympy.factor(sum(amplitude for _, amplitude in images))
            if amplitude not in names:
                names[amplitude] = program.let(f"sum_{number}{'abcdef'[len(names)]}", amplitude)
            return names[amplitude]
        without = [image for image in images if k not in image[0]]
        if len(without) == len(images):
            return nest(images, k + 1)
        kept, lost = factors[k]
        return lost * nest(without, k + 1) + kept * nest(images, k + 1)

    return program.let(f"group_{number}", nest(list(zip(uses, group.values(), strict=True)), 0))
