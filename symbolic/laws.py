"""Each density that needs a series, derived from the killed density in both expansions.

Lengths are in units of sigma sqrt(t). The killed density depends on the ``body`` |close| and on the two
wicks, from the body to each wall. It is symmetric in them, so ``near`` is the shorter and ``far`` the longer.
Every series here sums to sqrt(2 pi) times its density.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import sympy
from sympy import cos, pi, sin

from symbolic.series import INDEX, Series, bell, sine_excess, summands

BODY, NEAR, FAR = LENGTHS = sympy.symbols("body near far", positive=True)
WIDTH = sympy.Symbol("width", positive=True)

Cancellation = Literal["none", "first order", "second order"]


@dataclass(frozen=True)
class Law:
    """A density as two series in ``LENGTHS`` and ``WIDTH``, the distance between the walls."""

    name: str
    summary: str
    width: sympy.Expr
    image_term: sympy.Expr
    sine_term: sympy.Expr
    cancellation: Cancellation
    """How the images within a term cancel where the density vanishes."""
    has_close: bool = True

    @cached_property
    def images(self) -> Series:
        """With factored amplitudes: rounding in a near image that should vanish would swamp a wide bar."""
        images = (
            sympy.factor(amplitude) * bell(position) for amplitude, _, position in summands(self.image_term)
        )
        return Series(sympy.Add(*images), (*LENGTHS, WIDTH))

    @cached_property
    def sines(self) -> Series:
        return Series(self.sine_term, (*LENGTHS, WIDTH))


class _bell_integral(sympy.Function):
    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return bell(self.args[0])


class _bell_double_integral(sympy.Function):
    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return _bell_integral(self.args[0])


def _integrate(images: sympy.Expr, variable: sympy.Symbol, start: sympy.Expr, stop: sympy.Expr) -> sympy.Expr:
    """Integrate a sum of images, each of whose positions is linear in ``variable``."""
    raised = {bell: _bell_integral, _bell_integral: _bell_double_integral}
    integrals = {}
    for image in images.atoms(*raised):
        slope = sympy.expand(image.args[0].diff(variable))
        primitive = raised[image.func](image.args[0]) / slope if slope else variable * image
        integrals[image] = primitive.subs(variable, stop) - primitive.subs(variable, start)
    return images.xreplace(integrals)


def _move_walls(term: sympy.Expr, *lengths: sympy.Symbol) -> sympy.Expr:
    """Differentiate once by each length. The width grows with it."""
    for length in lengths:
        term = term.diff(length) + term.diff(WIDTH)
    return term


def _images_from_body(near: sympy.Expr, far: sympy.Expr) -> sympy.Expr:
    """Images in fours that cancel when either wick vanishes."""
    start = BODY + 2 * (INDEX - 1) * WIDTH
    return bell(start) - bell(start + 2 * near) - bell(start + 2 * far) + bell(start + 2 * near + 2 * far)


def _images_from_near_wall() -> sympy.Expr:
    """Images in fours that cancel when open and close meet on the near wall.

    It leaves out the source and its first reflection, which do not feel the far wall.
    """
    centre, mirrored = 2 * INDEX * WIDTH, BODY + 2 * NEAR
    return bell(centre - BODY) + bell(centre + BODY) - bell(centre - mirrored) - bell(centre + mirrored)


def _mode(wavenumber: sympy.Expr) -> sympy.Expr:
    return 2 * sympy.sqrt(2 * pi) / WIDTH * bell(wavenumber)


def _bar_laws() -> list[Law]:
    """A wick that is observed is a derivative by its wall. A wick that ties is not differentiated."""
    k = INDEX * pi / WIDTH
    sines = _mode(k) * sin(k * NEAR) * sin(k * (BODY + NEAR))
    images, width = _images_from_near_wall(), BODY + NEAR + FAR
    return [
        Law(
            "no_tie",
            "The density of the close and both wicks: the killed density differentiated by both walls.",
            width,
            _move_walls(images, NEAR, FAR),
            _move_walls(sines, NEAR, FAR),
            "first order",
        ),
        Law(
            "one_tie",
            "The density of the close and the far wick, with the other wick shorter than ``near``.",
            width,
            _move_walls(images, FAR),
            _move_walls(sines, FAR),
            "second order",
        ),
        Law(
            "two_ties",
            "The killed density: that of the close, with wicks shorter than ``near`` and ``far``.",
            width,
            _images_from_body(NEAR, FAR),
            sines,
            "second order",
        ),
    ]


def _range_close_law() -> Law:
    """Slide the walls past the body: the killed density integrates to E[(w - range)+], for a window w.

    Its second derivative in w is the density of the range, with any ties included.
    """
    wick = sympy.Dummy()
    images = _integrate(_images_from_body(wick, 2 * NEAR + FAR - wick), wick, NEAR, NEAR + FAR)
    k = INDEX * pi / WIDTH
    slide, margin = k * FAR, k * NEAR
    overlap = sine_excess(slide) + 2 * slide * sin(margin) * (
        cos(slide) * sin(margin) + sin(slide) * cos(margin)
    )
    sines = -((-1) ** INDEX) * _mode(k) * overlap / (2 * k)
    return Law(
        "range_close",
        "The density of the close and of ``far``, the sum of the wicks after each has lost ``near``.",
        BODY + 2 * NEAR + FAR,
        _move_walls(images, FAR, FAR),
        _move_walls(sines, FAR, FAR),
        "first order",
    )


def _range_law() -> Law:
    """As for the range and close, but the close is integrated over the window too."""
    x, y = sympy.Dummy(), sympy.Dummy()
    inner, outer = 2 * (INDEX - 1) * WIDTH, 2 * INDEX * WIDTH
    images = bell(inner + x - y) + bell(outer + x - y) - bell(inner + x + y) - bell(outer - x - y)
    for point in (x, y):
        images = _integrate(images, point, NEAR, NEAR + FAR)
    k = (2 * INDEX - 1) * pi / WIDTH  # even modes integrate to zero
    sines = _mode(k) * (2 * cos(k * NEAR) / k) ** 2
    return Law(
        "range_only",
        "The density of ``far``, the range after each wick has lost ``near``. The body is not used.",
        2 * NEAR + FAR,
        _move_walls(images, FAR, FAR),
        _move_walls(sines, FAR, FAR),
        "none",
        has_close=False,
    )


@cache
def laws() -> dict[str, Law]:
    return {law.name: law for law in (*_bar_laws(), _range_close_law(), _range_law())}
