"""Vector autoregressions for two assets (Dinolov, section 4.3), and their restricted forms."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter
from estimators.models.pair_dynamics import SUFFIXES, Autoregressions, PairDynamics, Transition, stacked
from estimators.models.pair_observation import PairMoves

MATRIX = (("phi1", "psi12", "psi13"), ("psi21", "phi2", "psi23"), ("psi31", "psi32", "phi_rho"))
"""The entries of Psi."""
CROSS_TERMS = tuple(name for row in MATRIX for name in row if name.startswith("psi"))

_NO_MEMORY = {f"phi{suffix}": 0.0 for suffix in SUFFIXES}
_STILL = 1e-6
"""The sd of a z that is constant. At exactly 0 its law would have no density."""


@dataclass(frozen=True)
class VectorAutoregression(PairDynamics):
    """x(t+1) = alpha + Psi (x(t) - alpha) + the shocks of `Autoregressions`, once in a bar of any length."""

    leverage: bool = True
    white_noise: bool = True
    linked: bool = True

    title: ClassVar[str] = "VAR(1)"
    states: ClassVar[tuple[str, str, str]] = ("h1", "h2", "z")

    @property
    def diagonal(self) -> Autoregressions:
        """The same shocks and noise, without the cross terms."""
        return Autoregressions(self.leverage, self.white_noise, self.linked)

    def parameters(self, moves: PairMoves) -> tuple[Parameter, ...]:
        """With cross terms a diagonal entry may pass 1: what must stay below it is Psi's spectral radius."""
        own = tuple(
            Parameter(p.name, min(p.start, 0.9), scale=0.1, meaning=p.meaning) if p.name in _NO_MEMORY else p
            for p in self.diagonal.parameters(moves)
        )
        return own + tuple(self._cross_term(name) for name in CROSS_TERMS)

    def describe(self) -> str:
        return f"{self.title}, {self.diagonal.describe()}"

    def initial(self, params: Params) -> tuple[Floats, Floats]:
        """The long-run law, but for the covariance that comes through leverage.

        Where Psi is not stationary there is none: floats are refused, and arrays get NaN.
        """
        mean, shocks = self.diagonal.initial(self._memoryless(params))
        psi = matrix_of(params).transpose(2, 0, 1)
        radius = np.abs(np.linalg.eigvals(psi)).max(axis=1)
        if not np.ndim(params["phi1"]) and len(psi) == 1 and radius[0] >= 1:
            raise InputError(
                f"phi and psi must be stationary, but an eigenvalue has the size {radius[0]:.4g}"
            )
        stable = (radius < 1)[:, None, None]
        squared = np.einsum("nij,nkl->nikjl", psi, psi).reshape(-1, 9, 9)
        solved = np.linalg.solve(np.eye(9) - stable * squared, shocks.reshape(9, -1).T[..., None])
        return mean, np.where(stable, solved.reshape(-1, 3, 3), np.nan).T

    def transition(self, moves: PairMoves, params: Params) -> Transition:
        """As for `Autoregressions`, but ``decay`` is a matrix, and ``pull`` is divided by the sigmas."""
        level, _, pull, covariance = self.diagonal.transition(moves, self._memoryless(params))
        psi = matrix_of(params)
        return Transition(level - np.sum(psi * level, axis=1), psi, pull, covariance)

    def step(self, state: Floats, moves: PairMoves, params: Params) -> tuple[Floats, Floats]:
        offset, psi, pull, covariance = self.transition(moves, params)
        sigma1, sigma2, rho = self.observed(state)
        return offset + np.sum(psi * state, axis=1) + pull / [sigma1, sigma2, np.ones_like(rho)], covariance

    def noise(self, params: Params) -> Floats:
        return self.diagonal.noise(params)

    def _memoryless(self, params: Params) -> dict[str, Any]:
        return {"tau_rho": _STILL, **params, **_NO_MEMORY}

    def _cross_term(self, name: str, scale: float = 0.1) -> Parameter:
        target, source = (self.states[int(digit) - 1] for digit in name[-2:])
        return Parameter(name, 0.0, scale=scale, meaning=f"effect of {source} on the next {target}")


class ConstantCorrelation(VectorAutoregression):
    """Two AR(1) log volatilities, and z = alpha_rho throughout (after Bollerslev)."""

    title = "constant correlation"

    def parameters(self, moves: PairMoves) -> tuple[Parameter, ...]:
        own = self.diagonal.parameters(moves)
        return tuple(
            replace(p, meaning="z = logit((rho + 1) / 2)") if p.name == "alpha_rho" else p
            for p in own
            if p.name == "alpha_rho" or not p.name.endswith(("_rho", "_link"))
        )


class Spillover(ConstantCorrelation):
    """A constant correlation, and the first asset's volatility feeds the second's (Yu and Meyer)."""

    title = "constant correlation, spill-over"

    def parameters(self, moves: PairMoves) -> tuple[Parameter, ...]:
        return (*super().parameters(moves), self._cross_term("psi21"))


class CholeskyAutoregression(VectorAutoregression):
    """The state is (ln V11, ln V22, V21), where V is lower triangular and V V' is the returns' covariance."""

    title = "VAR(1) on the Cholesky factor"
    states = ("ln V11", "ln V22", "V21")

    def parameters(self, moves: PairMoves) -> tuple[Parameter, ...]:
        found = {p.name: p for p in super().parameters(moves)}
        unit, rho = math.exp(found["alpha2"].start), math.tanh(found["alpha_rho"].start / 2)
        found["alpha2"] = replace(found["alpha2"], start=math.log(unit) + math.log1p(-(rho**2)) / 2)
        found["alpha_rho"] = Parameter("alpha_rho", unit * rho, scale=unit, meaning="long-run mean of z")
        for name in found.keys() & {"tau_rho", "omega_rho"}:
            found[name] = replace(found[name], start=found[name].start * unit / 2, search=None)
        for name in ("psi13", "psi23", "psi31", "psi32"):
            found[name] = self._cross_term(name, 0.1 / unit if name.endswith("3") else 0.1 * unit)
        return tuple(replace(p, meaning=self._reworded(p)) for p in found.values())

    def observed(self, noisy: Floats) -> tuple[Floats, Floats, Floats]:
        first, own, _ = super().observed(noisy)
        second = np.hypot(noisy[2], own)
        return first, second, (noisy[2] / second).clip(-1 + 1e-15, 1 - 1e-15)  # against rounding to 1

    def _reworded(self, parameter: Parameter) -> str:
        state = self.states[parameter.name.endswith("2")]
        return parameter.meaning.replace("ln(sigma)", state).replace(" z", " V21")


def matrix_of(params: Params) -> Floats:
    """Psi, as (3, 3, n)."""
    return stacked(*(params.get(name, 0.0) for row in MATRIX for name in row)).reshape(3, 3, -1)
