"""Series with Gaussian decay: their derivatives, their sums at any precision, and bounds on their tails.

The image series, the sine series and all their derivatives have one form,

    sum over n >= 1 of  sum over j of  amplitude_j(n) wave_j(n) exp(-position_j(n)^2 / 2),

with polynomial amplitudes, waves no larger than one, and positions that are linear in n.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import mpmath
import sympy

INDEX = sympy.Symbol("n", integer=True, positive=True)
_EXACT_TERMS = 2  # omitted terms that a bound evaluates, so that it vanishes where they do
_GUARD_DIGITS = 15


class bell(sympy.Function):
    """exp(-x^2 / 2), kept whole so that the images can be told apart after differentiation."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return -self.args[0] * self

    def _eval_rewrite_as_exp(self, x: sympy.Expr, **hints: object) -> sympy.Expr:
        return sympy.exp(-(x**2) / 2)


class sine_excess(sympy.Function):
    """sin x - x cos x, kept whole because its two parts cancel near zero."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return self.args[0] * sympy.sin(self.args[0])


class Summand(NamedTuple):
    amplitude: sympy.Expr
    wave: sympy.Expr
    position: sympy.Expr


def summands(term: sympy.Expr) -> list[Summand]:
    """Split a term into parts amplitude * wave * bell(position), in a reproducible order."""
    signs = {power for power in term.atoms(sympy.Pow) if power.base == -1}
    factors = term.atoms(bell, sympy.sin, sympy.cos, sine_excess) | signs
    hidden = {factor: sympy.Dummy() for factor in factors}
    shown = {dummy: factor for factor, dummy in hidden.items()}
    amplitudes: dict[sympy.Expr, list[sympy.Expr]] = {}
    for product in sympy.Add.make_args(sympy.expand(term.xreplace(hidden))):
        amplitude, rest = product.as_independent(*shown, as_Add=False)
        amplitudes.setdefault(rest.xreplace(shown), []).append(amplitude)
    parts = []
    for rest in sorted(amplitudes, key=str) if term != 0 else ():
        (decay,) = rest.atoms(bell)
        parts.append(Summand(sympy.Add(*amplitudes[rest]), rest / decay, decay.args[0]))
    return parts


@dataclass(frozen=True)
class Series:
    """``head`` plus the sum of ``term`` over ``INDEX`` = 1, 2, ..., as a function of ``variables``.

    Its methods take the variables' values in order, and work at mpmath's current precision.
    """

    term: sympy.Expr
    variables: tuple[sympy.Symbol, ...]
    head: sympy.Expr = sympy.S.Zero

    def partial_sum(self, point: Sequence[Any], terms: int) -> mpmath.mpf:
        """The head and the first ``terms`` terms."""
        point = [mpmath.mpf(value) for value in point]
        return self._head(*point) + mpmath.fsum(
            self._term(mpmath.mpf(n), *point) for n in range(1, terms + 1)
        )

    def total(self, point: Sequence[Any]) -> mpmath.mpf:
        """The sum, with as many terms as make the truncation error smaller than the rounding error."""
        point = [mpmath.mpf(value) for value in point]
        total = self.partial_sum(point, 2)
        noise = mpmath.eps * self.majorant(point, 2)  # ends a sum that is exactly zero
        for n in count(3):
            total += self._term(mpmath.mpf(n), *point)
            if self.majorant(point, n + 1) <= mpmath.eps * max(abs(total), noise):
                break
        return total

    def tail_bound(self, point: Sequence[Any], terms: int) -> mpmath.mpf:
        """An upper bound on the absolute value of all that follows the first ``terms`` terms.

        It is the size of the next two terms, plus a majorant of the rest (see `gaussian_tail`).
        """
        point = [mpmath.mpf(value) for value in point]
        rest = terms + _EXACT_TERMS + 1
        rounding = mpmath.eps * self.majorant(point, terms + 1)
        with mpmath.extradps(_GUARD_DIGITS):
            nearest = mpmath.fsum(abs(self._term(mpmath.mpf(n), *point)) for n in range(terms + 1, rest))
        return nearest + self.majorant(point, rest) + 4 * rounding

    def majorant(self, point: Sequence[Any], first: int) -> mpmath.mpf:
        """An upper bound on the sum of the absolute values of all summands from term ``first`` on."""
        return mpmath.fsum(
            gaussian_tail(sizes, offset, step, first) for sizes, offset, step in self._envelopes(*point)
        )

    @cached_property
    def _elementary(self) -> sympy.Expr:
        return self.term.replace(sine_excess, lambda x: sympy.sin(x) - x * sympy.cos(x))

    @cached_property
    def _term(self) -> Callable[..., mpmath.mpf]:
        return to_mpmath((INDEX, *self.variables), self._elementary)

    @cached_property
    def _head(self) -> Callable[..., mpmath.mpf]:
        return to_mpmath(self.variables, self.head)

    @cached_property
    def _envelopes(self) -> Callable[..., list[Any]]:
        envelopes = [
            [powers_of_index(amplitude), position.subs(INDEX, 0), position.diff(INDEX)]
            for amplitude, _, position in summands(self._elementary)
        ]
        return sympy.lambdify(self.variables, envelopes, "mpmath", docstring_limit=0)


def to_mpmath(variables: Sequence[sympy.Symbol], expression: sympy.Expr) -> Callable[..., mpmath.mpf]:
    modules = [{"bell": lambda x: mpmath.exp(-x * x / 2)}, "mpmath"]
    return sympy.lambdify(variables, expression, modules, cse=True, docstring_limit=0)


def powers_of_index(polynomial: sympy.Expr) -> list[sympy.Expr]:
    """The coefficients of 1, n, n^2, ... in an expanded polynomial."""
    products = [product.as_coeff_exponent(INDEX) for product in sympy.Add.make_args(polynomial)]
    if not all(power.is_Integer and power >= 0 and not part.has(INDEX) for part, power in products):
        raise ValueError(f"the amplitude {polynomial} is not a polynomial in {INDEX}")
    degree = max(power for _, power in products)
    return [sympy.Add(*(part for part, power in products if power == k)) for k in range(degree + 1)]


def gaussian_tail(coefficients: Sequence[Any], offset: Any, step: Any, first: int) -> mpmath.mpf:
    """Bound the sum over n >= first >= 1 of |P(n)| exp(-(offset + n step)^2 / 2), for step > 0.

    Let Q have the absolute values of P's ``coefficients`` (lowest first), and degree d. Then |P| <= Q, and
    each term with Q is at most r(n) = (1 + 1/n)^d exp(-step (offset + (n + 1/2) step)) times the one before.
    As r falls with n, the terms from any n with r(n) < 1 on lie below a geometric series. Earlier terms are
    bounded in runs, by the largest Q and the largest exponential in each run.
    """
    if not step > 0:
        raise ValueError("the series does not decay at this point")
    sizes = [abs(coefficient) for coefficient in reversed(coefficients)]
    total, n, run = mpmath.mpf(0), mpmath.mpf(first), mpmath.ceil(0.1 / step)
    while True:
        position = offset + n * step
        log_ratio = (len(sizes) - 1) * mpmath.log1p(1 / n) - step * (position + step / 2)
        fall = -mpmath.expm1(log_ratio)  # 1 - r(n)
        if fall > min(step, 0.1):
            return total + mpmath.polyval(sizes, n) * mpmath.exp(-(position**2) / 2) / fall
        closest = max(position, -position - (run - 1) * step, 0)
        total += run * mpmath.polyval(sizes, n + run - 1) * mpmath.exp(-(mpmath.mpf(closest) ** 2) / 2)
        n += run
