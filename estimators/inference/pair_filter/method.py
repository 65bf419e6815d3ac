"""Run the two-asset filter: learning the parameters, carrying on, or holding them fixed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators.core.arrays import Floats, Params, Seed
from estimators.core.checks import whole_number
from estimators.core.errors import InputError
from estimators.core.progress import track
from estimators.inference.pair_filter.plug_ins import PLUGGED_IN
from estimators.inference.pair_filter.result import assemble, fingerprint
from estimators.inference.pair_filter.run import PairFilter, Record
from estimators.inference.pair_priors import pair_prior
from estimators.inference.particle.checkpoint import Checkpoint, axes_of
from estimators.inference.particle.cloud import Cloud
from estimators.inference.particle.draws import stream_of
from estimators.inference.particle.health import check_discount
from estimators.inference.particle.prior_table import tabulate_prior
from estimators.inference.particle.weights import Weights
from estimators.inference.priors import Prior, Priors
from estimators.models.bivariate_volatility import BivariateVolatility
from estimators.models.pair_dynamics import Autoregressions
from estimators.results.bivariate_particle import BivariateParticleFit


def fit(
    model: BivariateVolatility,
    *,
    seed: Seed = None,
    progress: bool = False,
    particles: int = 5_000,
    discount: float = 0.99,
    priors: Priors = None,
    anchor: bool = True,
) -> BivariateParticleFit:
    """Learn the free parameters and the paths in one pass. With none free it is a plain filter.

    Args:
        particles: the Monte Carlo error falls as its square root.
        discount: nearer 1, the parameters of a particle are moved less at each bar.
        priors: frozen scipy distributions by parameter, which override the defaults.
        anchor: from bar 10 on, and ever more rarely, put the parameters' cloud back on their posterior.
            Without it, as in the paper, the cloud drifts off.
    """
    particles = whole_number("particles", particles, 2)
    check_discount(discount)
    if not isinstance(model.dynamics, Autoregressions):
        raise InputError(f"dynamics={model.options['dynamics']!r} needs method='mcmc'")
    prior, rng = _prior(model, priors), stream_of(seed)
    axes = axes_of(prior.parameters)
    if axes and particles < (fewest := 10 * (len(axes) + 3)):
        raise InputError(
            f"{len(axes)} parameters and 3 states need at least {fewest} particles, not {particles}"
        )
    drawn = prior.sample(particles, rng)
    reals = np.reshape([axis.to_real(drawn[axis.name]) for axis in axes], (len(axes), particles))
    start = Checkpoint(_cloud(reals), axes, float(discount), rng).to_data()
    fixed_parts = {"start": start, "prior": tabulate_prior(prior, axes, reals) if anchor and axes else None}
    return _run(model, fixed_parts, start, Record(), prior.describe(), progress)


def resume(earlier: BivariateParticleFit, model: BivariateVolatility) -> BivariateParticleFit:
    """Carry ``earlier`` on through the rest of the bars of ``model``.

    If the new bars reach back, as when one series had lagged behind, the filter runs again from its start.
    """
    if [p.name for p in model.free] != [p.name for p in earlier.model.free]:
        raise InputError("the new bars change which parameters the model has; fit the whole series afresh")
    saved = earlier._checkpoint
    fixed_parts = {"start": saved["start"], "prior": saved["prior"]}
    now, then = (fingerprint(one, len(earlier.model.index)) for one in (model, earlier.model))
    if not np.array_equal(now, then, equal_nan=True):
        return _run(model, fixed_parts, saved["start"], Record(), earlier.priors, False)
    record = Record(**{name: list(values) for name, values in saved["record"].items()})
    return _run(model, fixed_parts, saved["end"], record, earlier.priors, False)


def filter_at(model: BivariateVolatility, params: Params, particles: int) -> PairFilter:
    """The finished filter at a full set of ``params``, for any dynamics. It always draws the same numbers."""
    start = Checkpoint(_cloud(np.empty((0, particles))), (), 1.0, stream_of(0))
    running = PairFilter(model, params, start, Record(), None)
    running.run(lambda steps: None)
    return running


def _run(
    model: BivariateVolatility,
    fixed_parts: dict[str, Any],
    position: dict[str, Any],
    record: Record,
    priors: dict[str, str],
    progress: bool,
) -> BivariateParticleFit:
    free = {parameter.name for parameter in model.free}
    held = {name: value for name, value in model._starting_values().items() if name not in free}
    running = PairFilter(model, held, Checkpoint.from_data(position), record, fixed_parts["prior"])
    with track("Particle filter, bars", len(model.index), show=progress) as tick:
        running.run(tick)
    return assemble(running, fixed_parts, priors)


def _cloud(reals: Floats) -> Cloud:
    return Cloud(np.zeros((3, reals.shape[1])), reals, Weights.equal(reals.shape[1]))


def _prior(model: BivariateVolatility, priors: Priors) -> Prior:
    """Over the parameters that the particles carry."""
    for name in PLUGGED_IN:
        if isinstance(priors, Mapping) and name in priors:
            raise InputError(
                f"the filter takes {name} straight from the bars, so it has no prior; fix it instead"
            )
    return pair_prior(model, priors, without=PLUGGED_IN)
