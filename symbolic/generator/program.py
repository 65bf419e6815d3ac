"""Straight-line code, which can carry its own derivatives in ln(sigma)."""

import sympy
from sympy.printing.str import StrPrinter

from symbolic.laws import LENGTHS


class _Printer(StrPrinter):
    def _print_Pi(self, expr: sympy.Expr) -> str:
        return "math.pi"

    def _print_Pow(self, expr: sympy.Pow, rational: bool = False) -> str:
        if expr.exp.is_Rational and expr.exp.q == 2:
            return f"math.sqrt({self._print(expr.base**expr.exp.p)})"
        return str(super()._print_Pow(expr, rational))


def code(expression: sympy.Expr) -> str:
    return str(_Printer().doprint(expression))


class Program:
    """Assignments in order. With ``differentiate``, ``x_d1`` and ``x_d2`` are the derivatives of ``x``."""

    def __init__(self, *, differentiate: bool = False) -> None:
        self.lines: list[str] = []
        self.differentiate = differentiate
        self._rates: dict[sympy.Symbol, sympy.Expr] = {length: -length for length in LENGTHS}

    def comment(self, text: str) -> None:
        self.lines += ["", f"# {text}"]

    def let(self, name: str, value: sympy.Expr, *, degree: int | None = None) -> sympy.Expr:
        """Name a value. One that is homogeneous in the lengths states its ``degree``, to save derivatives."""
        if value.is_Atom:
            return value
        symbol = self._assign(name, value)
        if degree is not None:
            self._rates[symbol] = -degree * symbol
        elif self.differentiate:
            first = self.rate(value)
            self._rates[symbol] = self._assign(f"{name}_d1", first)
            self._rates[self._rates[symbol]] = self._assign(f"{name}_d2", self.rate(first))
        return symbol

    def decay(self, name: str, exponent: sympy.Expr, degree: int) -> sympy.Symbol:
        """exp(-exponent), for an exponent of the given degree."""
        exponent = self.let(f"{name}_rate", exponent, degree=degree)
        symbol = self._assign(name, sympy.Function("exp")(-exponent))
        self._rates[symbol] = degree * exponent * symbol
        return symbol

    def split(self, suffix: str, exponent: sympy.Expr) -> tuple[sympy.Symbol, sympy.Symbol]:
        """exp(-exponent) and its distance from one, for a quadratic exponent."""
        exponent = self.let(f"rate_{suffix}", exponent, degree=2)
        kept, lost = self.unpack(f"kept_{suffix}, lost_{suffix}", "decay_and_rest", exponent)
        self._rates |= {kept: 2 * exponent * kept, lost: -2 * exponent * kept}
        return kept, lost

    def unpack(self, names: str, function: str, *arguments: sympy.Expr) -> tuple[sympy.Symbol, sympy.Symbol]:
        """The two results of a helper, taken not to depend on sigma."""
        self.lines.append(f"{names} = {function}({', '.join(map(code, arguments))})")
        first, second = sympy.symbols(names)
        return first, second

    def rate(self, value: sympy.Expr) -> sympy.Expr:
        """The derivative of ``value`` in ln(sigma)."""
        return sympy.Add(*(value.diff(symbol) * self._rates.get(symbol, 0) for symbol in value.free_symbols))

    def _assign(self, name: str, value: sympy.Expr) -> sympy.Symbol:
        self.lines.append(f"{name} = {code(value)}")
        return sympy.Symbol(name)
