"""Multi-dual numbers: a quantity with all its mixed derivatives in a few directions.

A jet maps a subset of the directions, written as a bit mask, to the derivative taken once in each of
them. Mask 0 holds the value, and a missing mask is zero. Two directions may move the same wall.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

from fokkerplanck.solvers.problem.walls import Wall

Jet = dict[int, Any]


def product(left: Jet, right: Jet, multiply: Callable[[Any, Any], Any] = operator.mul) -> Jet:
    """Leibniz's rule."""
    result: Jet = {}
    for first, a in left.items():
        for second, b in right.items():
            if not first & second:
                term, mask = multiply(a, b), first | second
                result[mask] = result[mask] + term if mask in result else term
    return result


def add(left: Jet, right: Jet, factor: float = 1.0) -> Jet:
    """``left + factor * right``."""
    result = dict(left)
    for mask, part in right.items():
        term = part if factor == 1 else factor * part
        result[mask] = result[mask] + term if mask in result else term
    return result


def compose(derivatives: Sequence[Any], argument: Jet) -> Jet:
    """f(argument), given f, f', f'', ... at the argument's value."""
    change = {mask: part for mask, part in argument.items() if mask}
    result, power = {0: derivatives[0]}, {0: 1.0}
    for order, derivative in enumerate(derivatives[1:], start=1):
        power = product(power, change)
        result = add(result, product(power, {0: derivative}), 1 / math.factorial(order))
    return result


def along_axis(walls: Sequence[Wall], axis: int, value: Any, by_low: Any, by_high: Any) -> Jet:
    """A quantity that is linear in the two walls of one axis, with these slopes."""
    slopes = {1 << bit: (by_low, by_high)[wall.side] for bit, wall in enumerate(walls) if wall.axis == axis}
    return {0: value} | slopes


def inverse_width(walls: Sequence[Wall], axis: int, width: float) -> Jet:
    derivatives = [(-1) ** n * math.factorial(n) / width ** (n + 1) for n in range(len(walls) + 1)]
    return compose(derivatives, along_axis(walls, axis, width, -1.0, 1.0))
