"""A prior as numbers, so that a saved filter can still be anchored."""

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.parameters import Parameter
from estimators.inference.priors import Prior

_PRIOR_NODES = np.linspace(-10, 10, 401)


def tabulate_prior(prior: Prior, axes: tuple[Parameter, ...], reals: Floats) -> Floats:
    """(d, 2, K): nodes along each axis and the log prior at them, so that a result holds only plain data."""
    middles = np.median(reals, axis=1)
    centre = {axis.name: axis.from_real(middle) for axis, middle in zip(axes, middles, strict=True)}
    tables = []
    for axis, middle, spread in zip(axes, middles, reals.std(axis=1), strict=True):
        nodes = middle + spread * _PRIOR_NODES
        with np.errstate(all="ignore"):
            tables.append(
                (nodes, prior.logpdf(centre | {axis.name: axis.from_real(nodes)}) + axis.log_slope(nodes))
            )
    return np.reshape(tables, (len(axes), 2, len(_PRIOR_NODES)))
