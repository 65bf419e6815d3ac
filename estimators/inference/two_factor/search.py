"""Guards for fitting two AR(1) factors: several starts, and a rule for which factor is which."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

from estimators.core.errors import InputError
from estimators.models.dynamics import PARTNERS, Autoregression

if TYPE_CHECKING:
    from estimators.inference.mle import Optimum
    from estimators.models.stochastic_volatility import StochasticVolatility

Search: TypeAlias = Callable[["StochasticVolatility", Mapping[str, float]], "Optimum"]

_DISTINCT = 0.1


def best_optimum(model: StochasticVolatility, given: Mapping[str, float], search: Search) -> Optimum:
    """The highest maximum reached from `_starts`, or from ``given`` alone if it places the second factor."""
    starts = [given] if "phi2" in given else [start | dict(given) for start in _starts(model, search)]
    found, failure = [], None
    for start in starts:
        try:
            found.append(search(model, start))
        except InputError as error:  # this start is out of the grid's reach; another may not be
            failure = error
    if not found:
        raise InputError(str(failure))
    best = max(found, key=lambda optimum: optimum.maximum.loglik)
    values = model.complete(best.maximum.values)
    remarks = [
        f"another start found a local maximum, {best.maximum.loglik - other.maximum.loglik:.1f} lower"
        for other in found
        if other.maximum.loglik < best.maximum.loglik - _DISTINCT and not other.maximum.problems
    ]
    if isinstance(model.dynamics, Autoregression) and values["phi2"] > values["phi"]:
        if values["rho"] == 0 and not model.fixed.keys() & PARTNERS:
            best = search(
                model, {PARTNERS.get(name, name): value for name, value in best.maximum.values.items()}
            )
        else:
            remarks.append("the second factor is the more persistent one; leverage acts on the first")
    return replace(best, maximum=replace(best.maximum, remarks=(*best.maximum.remarks, *remarks)))


def _starts(model: StochasticVolatility, search: Search) -> list[dict[str, float]]:
    """The maximum of the white-noise model, which this one contains; and its factor split in two."""
    held = {
        name: value for name, value in (model.options["fixed"] or {}).items() if name not in ("phi2", "tau2")
    }
    white = model._with_options(second_factor="white", fixed=held)
    values = white.complete(search(white, {}).maximum.values)
    noise = max(values.pop("omega"), 0.1)
    starts = [values | {"phi2": 0.0, "tau2": noise}]
    if isinstance(model.dynamics, Autoregression) and "phi2" not in model.fixed:
        variance = values["tau"] ** 2 / (1 - values["phi"] ** 2)
        slow, fast = 1 - (1 - max(values["phi"], 0.9)) / 2, 0.8
        split = {"phi": slow, "tau": math.sqrt(max(0.8 * variance, 0.01) * (1 - slow**2))}
        starts.append(
            values | split | {"phi2": fast, "tau2": math.sqrt((0.2 * variance + noise**2) * (1 - fast**2))}
        )
    return starts
