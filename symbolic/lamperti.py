"""The change of coordinate that gives a diffusion unit variance, and the potential that then acts on it."""

from dataclasses import dataclass

import sympy


@dataclass(frozen=True)
class Lamperti:
    """Lamperti's change of coordinate, which gives a diffusion a variance of 1.

    In the coordinate z, the process dX = drift dt + sqrt(diffusion) dW becomes dZ = b dt + dW. Each property
    is a sympy expression in ``x``. Declare symbols positive where they are, so that roots simplify.

    Parameters
    ----------
    drift, diffusion : number or sympy.Expr
        The mean and the variance of dX per unit of time, as expressions in ``x``.
    x : sympy.Symbol
        The level of the process.

    Examples
    --------
    >>> import symbolic, sympy
    >>> x, kappa = sympy.symbols("x kappa", positive=True)
    >>> sympy.expand(symbolic.Lamperti(-kappa * x, 1, x).potential)
    kappa**2*x**2/2 - kappa/2
    >>> symbolic.Lamperti(0, x, x).coordinate
    2*sqrt(x)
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
        """The coordinate z, which is the integral of dx / sqrt(diffusion)."""
        return sympy.integrate(1 / sympy.sqrt(self.diffusion), self.x)

    @property
    def unit_drift(self) -> sympy.Expr:
        """The drift b of Z. By Ito's formula it is drift z' + diffusion z'' / 2."""
        slope = 1 / sympy.sqrt(self.diffusion)
        return sympy.simplify(self.drift * slope + self.diffusion * slope.diff(self.x) / 2)

    @property
    def exponent(self) -> sympy.Expr:
        """B, the integral of b dz, through which a path's weight depends on its two ends."""
        return sympy.integrate(sympy.expand(self.unit_drift / sympy.sqrt(self.diffusion)), self.x)

    @property
    def potential(self) -> sympy.Expr:
        """V = (b^2 + db/dz) / 2. A Brownian path has the weight exp(B(end) - B(start) - integral of V dt)."""
        b = self.unit_drift
        return sympy.simplify((b**2 + sympy.sqrt(self.diffusion) * b.diff(self.x)) / 2)
