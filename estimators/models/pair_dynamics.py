"""How two volatilities and their correlation move from bar to bar.

A state is (3, n), and a covariance (3, 3, n). The last axis runs over particles or bars, or has length 1.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from estimators.core.arrays import Floats, Params
from estimators.core.parameters import Parameter
from estimators.models.dynamics import PERSISTENCE_SEARCH, Autoregression, over_length, surprise
from estimators.models.pair_observation import PairMoves
from estimators.models.two_assets import rough_correlation

SUFFIXES = ("1", "2", "_rho")
STATES = ("h1", "h2", "z")
# Beyond these, rho would round to 1 and a sigma's square would leave the floats.
_LARGEST_LOGIT, _LARGEST_LOG_SIGMA = 16.0, 60.0


class PairDynamics(ABC):
    """The law of a state of three numbers, which is normal given the state and the bars before it."""

    @abstractmethod
    def parameters(self, moves: PairMoves) -> tuple[Parameter, ...]:
        """The parameters, with starting values that suit these bars."""

    @abstractmethod
    def initial(self, params: Params) -> tuple[Floats, Floats]:
        """The mean and the covariance of the state at the first bar."""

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


class Transition(NamedTuple):
    """x(t+1) = offset + decay x(t) + pull exp(-x(t)) + a shock of this covariance."""

    offset: Floats
    decay: Floats
    pull: Floats
    covariance: Floats


@dataclass(frozen=True)
class Autoregressions(PairDynamics):
    """An AR(1) for each of h1, h2 and z = logit((rho + 1) / 2). See `BivariateVolatility`."""

    leverage: bool = True
    white_noise: bool = True
    linked: bool = True

    def parameters(self, moves: PairMoves) -> tuple[Parameter, ...]:
        found: list[Parameter] = []
        for number, own in enumerate(moves.assets, 1):
            for p in Autoregression(self.leverage).parameters(own):
                found.append(replace(p, name=f"{'leverage' if p.name == 'rho' else p.name}{number}"))
            found += [_sd(f"omega{number}", 0.2, "sd of one-bar noise in ln(sigma)")] * self.white_noise
        level = 2 * float(np.arctanh(rough_correlation(moves)))
        found += [
            Parameter("alpha_rho", level, meaning="long-run mean of z = logit((rho + 1) / 2)"),
            Parameter(
                "phi_rho", 0.95, lower=-1, upper=1, search=PERSISTENCE_SEARCH, meaning="persistence of z"
            ),
            Parameter("tau_rho", 0.1, lower=0, search=(1e-4, 5), meaning="sd of a shock to z"),
            *[_sd("omega_rho", 0.3, "sd of one-bar noise in z")] * self.white_noise,
        ]
        for kind, words in ({"shock": "shocks"} | ({"noise": "noises"} if self.white_noise else {})).items():
            found += [
                _correlation(f"{kind}_12", f"correlation of the two volatilities' {words}"),
                _correlation(f"{kind}_link", f"correlation of their sum with z's {kind}"),
            ] * self.linked
        return tuple(found)

    def describe(self) -> str:
        parts = ["persistent and white-noise factors" if self.white_noise else "one factor"]
        return ", ".join(parts + ["leverage"] * self.leverage + ["independent shocks"] * (not self.linked))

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
        return Transition(_rows(params, "alpha") * (1 - phi), phi, pull, covariance)

    def step(self, state: Floats, moves: PairMoves, params: Params) -> tuple[Floats, Floats]:
        offset, decay, pull, covariance = self.transition(moves, params)
        return offset + decay * state + pull * np.exp(np.minimum(-state, _LARGEST_LOG_SIGMA)), covariance

    def noise(self, params: Params) -> Floats:
        return _covariance(_rows(params, "omega"), params["noise_12"], params["noise_link"])


def draw_states(mean: Any, covariance: Floats, normals: Floats) -> Floats:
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


def stacked(*values: Any) -> Floats:
    """Floats and arrays (n,) as the rows of one array."""
    if all(isinstance(value, float) for value in values):  # the usual case in a search, and far quicker
        return np.array(values)[:, None]
    rows = np.empty((len(values), max(map(np.size, values))))
    for row, value in zip(rows, values, strict=True):
        row[:] = value
    return rows


def _covariance(sds: Floats, between: Any, link: Any) -> Floats:
    """The third has the correlation ``link`` with the sum of the other two, so any values are valid."""
    third = link * np.sqrt((1 + between) / 2)
    across = (sds[0] * sds[1] * between, sds[0] * sds[2] * third, sds[1] * sds[2] * third)
    a, b, c = sds * sds
    return stacked(a, across[0], across[1], across[0], b, across[2], *across[1:], c).reshape(3, 3, -1)
