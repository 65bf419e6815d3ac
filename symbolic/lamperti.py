"""The change of coordinate that gives a diffusion unit variance, and the potential that then acts on it."""

from dataclasses import dataclass

import sympy


@dataclass(frozen=True)
class Lamperti:
    """dX = drift dt + sqrt(diffusion) dW in the coordinate z, where it is dZ = b dt + dW.

    ``drift`` and ``diffusion`` (the variance) are numbers or sympy expressions in the symbol ``x``, and so
    are the results. Declare symbols positive where they are, so that roots simplify.
    """

    drift: sympy.Expr | float
    diffusion: sympy.Expr | float
    x: sympy.Symbol

    def __post_init__(self) -> None:
        if not isinstance(self.x, sympy.Symbol):
            raise ValueError(f"x must be a sympy symbol, not {self.x!r}")
        sympy.sympify(self.drift, strict=True)
        if sympy.sympify(self.diffusion, strict=True).is_nonpositive:
            raise ValueError(f"diffusion must be positive, got {self.diffusion}")

    @property
    def coordinate(self) -> sympy.Expr:
        """z, the integral of 1 / sqrt(diffusion)."""
        return sympy.integrate(1 / sympy.sqrt(self.diffusion), self.x)

    @property
    def unit_drift(self) -> sympy.Expr:
        """b, by Ito's formula: drift z' + diffusion z'' / 2."""
        slope = 1 / sympy.sqrt(self.diffusion)
        return sympy.simplify(self.drift * slope + self.diffusion * slope.diff(self.x) / 2)

    @property
    def exponent(self) -> sympy.Expr:
        """B, the integral of b dz. A path's Girsanov weight is exp(B(end) - B(start) - int V dt)."""
        return sympy.integrate(sympy.expand(self.unit_drift / sympy.sqrt(self.diffusion)), self.x)

    @property
    def potential(self) -> sympy.Expr:
        """V = (b^2 + db/dz) / 2."""
        b = self.unit_drift
        return sympy.simplify((b**2 + sympy.sqrt(self.diffusion) * b.diff(self.x)) / 2)
