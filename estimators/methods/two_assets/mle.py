"""Penalised maximum likelihood for two assets, with the Gaussian filter.

The density is far too dear to call in every pass of a search. So the search runs on surrogates of the bars,
which follow the deltas, the drifts and epps. They are made afresh where it ends, until
that no longer moves it.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from estimators.components.pair_dynamics import Autoregressions
from estimators.components.pair_observation import OBSERVATION_NAMES
from estimators.components.pair_space import PairStateSpace
from estimators.core.arrays import Floats, Params, Seed
from estimators.core.checks import whole_number
from estimators.core.errors import InputError
from estimators.core.parameters import Parameter, by_name, checked_values
from estimators.core.progress import Advance, track
from estimators.filters.pair_expansion import ExpandedBars
from estimators.filters.pair_paths import PairPaths
from estimators.filters.pair_surrogates import FINE, ROUGH
from estimators.filters.pair_tabulated import TabulatedBars, tabulated_at
from estimators.methods.estimates import Estimates
from estimators.methods.one_asset.penalised import Mode, penalised_mode
from estimators.numerics.quadrature import OutOfReach
from fokkerplanck.compiled import one_blas_thread

# By the stem of a name: the centre of its penalty, if that is not its start, and the sd on the real line.
_PENALTIES: Mapping[str, tuple[float | None, float]] = {
    **{"alpha": (None, 2.0), "phi": (0.97, 1.5), "tau": (0.1, 1.0), "omega": (0.2, 0.7)},
    **{"alpha_rho": (None, 2.0), "phi_rho": (0.98, 1.5), "tau_rho": (0.08, 1.0), "omega_rho": (0.4, 1.4)},
    **{"shock_12": (0.6, 2.0), "noise_12": (0.6, 2.0), "shock_link": (0.0, 1.0), "noise_link": (0.0, 1.0)},
    **{
        "leverage": (0.0, 1.0),
        "delta": (None, 1.5),
        "epps": (0.0, 1.5),
        "mu": (0.0, 1.0),
        "season": (1.0, 1.0),
    },
}
_LAST_GAIN = 8.0  # a round leaves a few hundredths of its gain to the next
_ROUND = 10  # iterations, after which the surrogates are made afresh in any case
_ORDER = 3  # of the filter's rule; the fourth takes twice as long, and hardly moves the mode
_REMARK = (
    "the likelihood is approximate, from a filter that keeps the state normal, and weak penalties draw the "
    "estimates towards usual values"
)


def refusal(space: PairStateSpace) -> str | None:
    if isinstance(space.dynamics, Autoregressions):
        return None
    return "its filter carries three separate AR(1)s, so any other dynamics need method='mcmc'"


def fit(
    space: PairStateSpace,
    *,
    seed: Seed = None,
    progress: bool = False,
    start: Params | None = None,
    max_iterations: int = 200,
) -> Estimates:
    """Estimate all the free parameters together. ``seed`` has no effect.

    Parameters
    ----------
    start
        Values to search from, for any of the parameters.
    max_iterations
        The limit of the search, over all its rounds.
    """
    iterations = whole_number("max_iterations", max_iterations)
    given = checked_values(by_name("start", start), space.parameters)
    if unusable := [p.name for p in space.free if given.get(p.name) == p.lower]:
        raise InputError(f"the search cannot start from {unusable[0]} = 0; start above it, or fix it there")
    with track("Likelihood evaluations", None, show=progress) as advance, _in_reach():
        mode, rounds = _search(space, given, iterations, advance)
    params = space.complete(mode.values)
    paths = paths_at(space, params, mode.covariance)
    return Estimates(
        params=space.as_series(params),
        covariance=mode.covariance,
        loglik=paths.loglik,
        problems=() if mode.converged else ("the search stopped with the likelihood still rising",),
        remarks=(_REMARK,),
        diagnostics={"rounds": rounds},
        records=(paths,),
    )


def paths_at(space: PairStateSpace, params: Params, covariance: pd.DataFrame | None = None) -> PairPaths:
    """The paths at a full set of ``params``. Filtered and smoothed laws allow for their ``covariance``."""
    with one_blas_thread(), _in_reach():
        return tabulated_at(space, params).paths(params, _neighbours(space, params, covariance))


def _neighbours(
    space: PairStateSpace, params: Params, covariance: pd.DataFrame | None
) -> list[tuple[Params, Params]]:
    """One sd to either side along independent axes, on the real line. The density's own stay put."""
    known = () if covariance is None else covariance.index
    axes = [p for p in space.free if p.name in known and p.name not in OBSERVATION_NAMES]
    if covariance is None or not axes:
        return []
    # The likelihood of an omega is flat towards 0 and steep above, which its logarithm would get backwards.
    axes = [Parameter(p.name, p.start) if p.name.startswith("omega") else p for p in axes]
    names, centre = [p.name for p in axes], np.array([p.to_real(params[p.name]) for p in axes])
    slopes = np.exp([p.log_slope(x) for p, x in zip(axes, centre, strict=True)])
    steps = np.linalg.cholesky(covariance.loc[names, names].to_numpy() / np.outer(slopes, slopes)).T

    def at(point: Floats) -> Params:
        moved = {p.name: float(p.from_real(x)) for p, x in zip(axes, point, strict=True)}
        return {**params, **{name: abs(x) if name.startswith("omega") else x for name, x in moved.items()}}

    return [(at(centre + step), at(centre - step)) for step in steps]


@contextmanager
def _in_reach() -> Iterator[None]:
    try:
        yield
    except OutOfReach as error:
        raise InputError(f"at these parameter values {error}; check any that are fixed") from None


def _search(space: PairStateSpace, start: Params, iterations: int, advance: Advance) -> tuple[Mode, int]:
    """The mode, and the rounds that it took."""
    if not (names := space.free_names):
        return Mode({}, pd.DataFrame(dtype=float), True), 0
    penalties, centring, constants = _penalties(space), _centring(space), space.starting_values()

    def uncentred(values: Params) -> dict[str, float]:
        return constants | dict(zip(names, (centring @ [values[n] for n in names]).tolist(), strict=True))

    def logliks(values: Params) -> Floats:
        advance(1)
        return near.logliks(uncentred(values), _ORDER)

    values = {parameter.name: parameter.start for parameter in penalties}
    wanted = uncentred(values) | dict(start)
    values = dict(zip(names, np.linalg.solve(centring, [wanted[name] for name in names]), strict=True))
    table, rounds, settled = TabulatedBars.from_ranges(space, uncentred(values)), 0, False
    design = ROUGH  # cheaper nodes, for the long way from the start
    while not settled and rounds * _ROUND < iterations:
        near = ExpandedBars(table, uncentred(values), design)
        mode = penalised_mode(logliks, penalties, values, min(iterations - rounds * _ROUND, _ROUND))
        moved = np.array([mode.values[name] - values[name] for name in names])
        gain = moved @ np.linalg.solve(mode.covariance, moved) / 2
        settled = design is FINE and mode.converged and gain < _LAST_GAIN
        table, values, rounds = near.at(uncentred(mode.values)), mode.values, rounds + 1
        design = FINE if mode.converged or rounds > 1 else ROUGH
    covariance = pd.DataFrame(centring @ mode.covariance.to_numpy() @ centring.T, names, names)
    params = uncentred(values)
    return Mode({name: params[name] for name in names}, covariance, settled), rounds


def _covariates(space: PairStateSpace) -> dict[str, Floats]:
    """The values that each free beta multiplies."""
    return {
        name: values
        for number, moves in enumerate(space.moves.assets, 1)
        for column, values in moves.inputs.items()
        if (name := f"beta_{column}{number}") in space.free_names
    }


def _centring(space: PairStateSpace) -> Floats:
    """From the search's values to the parameters. Its alphas are the means of the whole ln(sigma)."""
    names = space.free_names
    matrix = np.eye(len(names))
    for name, values in _covariates(space).items():
        if (alpha := f"alpha{name[-1]}") in names:
            matrix[names.index(alpha), names.index(name)] = -values.mean()
    return matrix


def _penalties(space: PairStateSpace) -> dict[Parameter, float]:
    covariates, found = _covariates(space), {}
    for p in space.free:
        if p.name in covariates:  # one sd of a covariate seldom moves ln(sigma) by 1
            found[p] = float(1 / covariates[p.name].std() / p.scale)
        else:
            centre, sd = _PENALTIES.get(p.name) or _PENALTIES[p.name[:-1]]
            found[p if centre is None else replace(p, start=centre)] = sd
    return found
