"""How two volatilities and their correlation move: three AR(1)s, or the VARs of Dinolov's section 4.3.

A state is (3, n), and a covariance (3, 3, n). The last axis runs over particles or bars, or has length 1.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from estimators.components.dynamics import PERSISTENCE_SEARCH, Autoregression, over_length
from estimators.components.moments import surprise
from estimators.components.pair_observation import PairMoves, sample_correlation
from estimators.core.arrays import Floats, Params, Values
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter

SUFFIXES = ("1", "2", "_rho")
STATES = ("h1", "h2", "z")
# Beyond these, rho would round to 1 and a sigma's square would leave the floats.
_LARGEST_LOGIT, _LARGEST_LOG_SIGMA = 16.0, 60.0

MATRIX = (("phi1", "psi12", "psi13"), ("psi21", "phi2", "psi23"), ("psi31", "psi32", "phi_rho"))
"""The entries of Psi."""
CROSS_TERMS = tuple(name for row in MATRIX for name in row if name.startswith("psi"))

_NO_MEMORY = {f"phi{suffix}": 0.0 for suffix in SUFFIXES}
_STILL = 1e-6
"""The sd of a z that is constant. At exactly 0 its law would have no density."""


class Transition(NamedTuple):
    """x(t+1) = offset + decay x(t) + pull exp(-x(t)) + a shock of this covariance."""

    offset: Floats
    decay: Floats
    pull: Floats
    covariance: Floats


@dataclass(frozen=True)
class PairDynamics(ABC):
    """The law of a state of three numbers, which is normal given the state and the bars before it."""

    leverage: bool = True
    white_noise: bool = True
    linked: bool = True

    @abstractmethod
    def parameters(self, moves: PairMoves) -> tuple[Parameter, ...]:
        """The parameters, with starting values that suit these bars."""

    @abstractmethod
    def initial(self, params: Params) -> tuple[Floats, Floats]:
        """The mean and the covariance of the state at the first bar."""

    @abstractmethod
    def transition(self, moves: PairMoves, params: Params) -> Transition:
        """The coefficients of the step after each of ``moves``."""

    @abstractmethod
    def step(self, state: Floats, moves: PairMoves, params: Params) -> tuple[Floats, Floats]:
        """The mean and the covariance of the state at the next bar. A missing close is NaN."""

    @abstractmethod
    def noise(self, params: Params) -> Floats:
        """The covariance of the white noise that each bar adds to the state."""

    @abstractmethod
    def describe(self) -> str:
        """A few words for the summary."""

    def observed(self, noisy: Floats) -> tuple[Floats, Floats, Floats]:
        """sigma1, sigma2 and rho, from the state plus its white noise, (3, ...)."""
        sigmas = np.exp(noisy[:2].clip(-_LARGEST_LOG_SIGMA, _LARGEST_LOG_SIGMA))
        return sigmas[0], sigmas[1], np.tanh(noisy[2].clip(-_LARGEST_LOGIT, _LARGEST_LOGIT) / 2)


class Autoregressions(PairDynamics):
    """An AR(1) for each of h1, h2 and z = logit((rho + 1) / 2). See `BivariateVolatility`."""

    def parameters(self, moves: PairMoves) -> tuple[Parameter, ...]:
        found: list[Parameter] = []
        for number, own in enumerate(moves.assets, 1):
            for p in Autoregression(self.leverage).parameters(own):
                found.append(replace(p, name=f"{'leverage' if p.name == 'rho' else p.name}{number}"))
            if self.white_noise:
                found.append(_sd(f"omega{number}", 0.2, "sd of one-bar noise in ln(sigma)"))
        level = 2 * float(np.arctanh(sample_correlation(moves)))
        found += [
            Parameter("alpha_rho", level, meaning="long-run mean of z = logit((rho + 1) / 2)"),
            Parameter(
                "phi_rho", 0.95, lower=-1, upper=1, search=PERSISTENCE_SEARCH, meaning="persistence of z"
            ),
            Parameter("tau_rho", 0.1, lower=0, search=(1e-4, 5), meaning="sd of a shock to z"),
        ]
        kinds = {"shock": "shocks"}
        if self.white_noise:
            found.append(_sd("omega_rho", 0.3, "sd of one-bar noise in z"))
            kinds["noise"] = "noises"
        for kind, words in kinds.items() if self.linked else ():
            found += [
                _correlation(f"{kind}_12", f"correlation of the two volatilities' {words}"),
                _correlation(f"{kind}_link", f"correlation of their sum with z's {kind}"),
            ]
        return tuple(found)

    def describe(self) -> str:
        parts = ["persistent and white-noise factors" if self.white_noise else "one factor"]
        if self.leverage:
            parts.append("leverage")
        if not self.linked:
            parts.append("independent shocks")
        return ", ".join(parts)

    def initial(self, params: Params) -> tuple[Floats, Floats]:
        """The long-run law, but for the covariance that comes through leverage."""
        phi, tau = _rows(params, "phi"), _rows(params, "tau")
        own = np.sqrt(1 - _rows(params, "leverage") ** 2)
        shocks = _covariance(tau * own, params["shock_12"], params["shock_link"])
        shocks[range(3), range(3)] = tau * tau
        return _rows(params, "alpha"), shocks / (1 - phi[:, None] * phi)

    def transition(self, moves: PairMoves, params: Params) -> Transition:
        phi, tau = over_length(_rows(params, "phi"), _rows(params, "tau"), moves.length)
        news = stacked(*(surprise(own, params[f"mu{i}"]) for i, own in enumerate(moves.assets, 1)), 0.0)
        missing = np.isnan(news)
        leverage = _rows(params, "leverage") * ~missing
        covariance = _covariance(tau * np.sqrt(1 - leverage**2), params["shock_12"], params["shock_link"])
        pull = tau * leverage * np.where(missing, 0.0, news)
        return Transition(_rows(params, "alpha") * (1 - phi), np.asarray(phi), pull, covariance)

    def step(self, state: Floats, moves: PairMoves, params: Params) -> tuple[Floats, Floats]:
        offset, decay, pull, covariance = self.transition(moves, params)
        return offset + decay * state + pull * np.exp(np.minimum(-state, _LARGEST_LOG_SIGMA)), covariance

    def noise(self, params: Params) -> Floats:
        return _covariance(_rows(params, "omega"), params["noise_12"], params["noise_link"])


class VectorAutoregression(PairDynamics):
    """x(t+1) = alpha + Psi (x(t) - alpha) + the shocks of `Autoregressions`, once in a bar of any length."""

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

    def _memoryless(self, params: Params) -> Params:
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


DYNAMICS: Mapping[str, type[PairDynamics]] = {
    "ar1": Autoregressions,
    "var": VectorAutoregression,
    "cholesky": CholeskyAutoregression,
    "constant-correlation": ConstantCorrelation,
    "spillover": Spillover,
}


def matrix_of(params: Params) -> Floats:
    """Psi, as (3, 3, n)."""
    return stacked(*(params.get(name, 0.0) for row in MATRIX for name in row)).reshape(3, 3, -1)


def draw_states(mean: Values, covariance: Floats, normals: Floats) -> Floats:
    """Normal draws (3, n) from standard ones. A covariance, (3, 3, 1) or (3, 3, n), may be singular."""
    variances, axes = np.linalg.eigh(covariance.T)
    roots = axes * np.sqrt(variances.clip(min=0))[:, None]
    return mean + (roots @ normals.T[..., None])[..., 0].T


def _sd(name: str, start: float, meaning: str) -> Parameter:
    return Parameter(name, start, lower=0, closed=True, search=(0, 3), meaning=meaning)


def _correlation(name: str, meaning: str) -> Parameter:
    return Parameter(name, 0.0, lower=-1, upper=1, search=(-0.999, 0.999), meaning=meaning)


def _rows(params: Params, stem: str) -> Floats:
    """One parameter of each state, as (3, n). z has no leverage."""
    return stacked(*(params.get(stem + suffix, 0.0) for suffix in SUFFIXES))


def stacked(*values: Values) -> Floats:
    """Floats and arrays (n,) as the rows of one array."""
    if all(isinstance(value, float) for value in values):  # the usual case in a search, and far quicker
        return np.array(values)[:, None]
    rows = np.empty((len(values), max(map(np.size, values))))
    for row, value in zip(rows, values, strict=True):
        row[:] = value
    return rows


def _covariance(sds: Floats, between: Values, link: Values) -> Floats:
    """The third has the correlation ``link`` with the sum of the other two, so any values are valid."""
    third = link * np.sqrt((1 + between) / 2)
    across = (sds[0] * sds[1] * between, sds[0] * sds[2] * third, sds[1] * sds[2] * third)
    a, b, c = sds * sds
    return stacked(a, across[0], across[1], across[0], b, across[2], *across[1:], c).reshape(3, 3, -1)
