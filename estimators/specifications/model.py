"""What all models share: named parameters, some of them fixed, and a choice of fitting methods."""

import importlib
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any, ClassVar, Self, TypeAlias

import pandas as pd

from estimators.core.arrays import Params, Seed
from estimators.core.checks import checked_rng, choice
from estimators.core.errors import ConvergenceWarning, InputError, warn
from estimators.core.parameters import Parameter, ParameterSet
from estimators.data import Bars
from estimators.data.sources import Source
from estimators.methods.estimates import Estimates
from fokkerplanck.compiled import one_blas_thread

BarSource: TypeAlias = Source | Bars
"""A `Bars`, a DataFrame, a path or an open file."""

# Beyond these a run would take days or many gigabytes, so they are taken for slips of the keyboard.
_LIMITS = {"particles": 2 * 10**6, "chains": 1000, "draws": 10**6, "warmup": 10**6, "horizon": 10**5}
_LIMITS["chains times draws"] = 10**7


class Model(ABC):
    """Data, and a law for them with named parameters."""

    _METHODS: ClassVar[Mapping[str, str]] = {}
    """The module of each method. It is imported on first use, since the Bayesian ones load scipy.stats."""

    _space: ParameterSet
    """All that a method sees of this model."""

    options: dict[str, Any]
    """The keyword arguments that make the same model for other data."""

    @abstractmethod
    def describe(self) -> str:
        """Say in one line what the model is, and which parts it has."""

    @property
    @abstractmethod
    def data(self) -> tuple[Bars | pd.Series, ...]:
        """A tuple of the positional arguments that, with ``options``, make this model again."""

    @property
    @abstractmethod
    def notes(self) -> tuple[str, ...]:
        """Lines that say what was repaired in the data, set aside or left out of the model, with counts."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """A `Parameter` for each of the model's parameters, fixed or free, in the order of ``fit.params``."""
        return self._space.parameters

    @property
    def fixed(self) -> dict[str, float]:
        """The values of the parameters that are held fixed, by name."""
        return self._space.fixed

    @property
    def free(self) -> tuple[Parameter, ...]:
        """A `Parameter` for each of the parameters that a fit estimates."""
        return self._space.free

    def __repr__(self) -> str:
        return f"<{self.describe()}>"

    def complete(self, params: Params) -> dict[str, float]:
        """Check a set of parameters, and fill in those that the model does not estimate.

        Parameters
        ----------
        params : mapping or pandas.Series
            A value for each free parameter. A value for a fixed one overrides the model's.

        Returns
        -------
        dict
            These values, those of the fixed parameters, and a 0 for each that is switched off.

        Raises
        ------
        InputError
            If a name is unknown or missing, or a value lies outside its parameter's support.
        """
        return self._space.complete(params)

    @abstractmethod
    def _data_record(self) -> dict[str, Any]:
        """The count of ``bars``, the ``symbol``, and the ``first`` and ``last`` dates."""

    def _with_options(self, **changes: object) -> Self:
        """Another model of the same data."""
        return self._remade(*self.data, **self.options | changes)

    @classmethod
    def _remade(cls, *data: object, **options: object) -> Self:
        """Each model has a signature of its own."""
        return cls(*data, **options)

    def _estimate(
        self,
        method: str,
        seed: Seed,
        progress: bool,
        options: dict[str, Any],
        space: ParameterSet | None = None,
    ) -> dict[str, Any]:
        """The fields of a result, but for its model. The public ``fit`` calls this, and gets any warning."""
        run = method_of(self, method, options)
        checked_rng(seed)
        for name in _LIMITS.keys() & options:
            within_limit(name, options[name])
        if all(isinstance(options.get(name), Integral) for name in ("chains", "draws")):
            within_limit("chains times draws", int(options["chains"]) * int(options["draws"]))
        try:
            # The matrices are small, and a sum split among BLAS threads would depend on their number.
            with one_blas_thread():
                found = run(self._space if space is None else space, seed=seed, progress=progress, **options)
        except MemoryError:
            sizes = " or ".join([*(name for name in _LIMITS if name in options), "bars"])
            raise InputError(f"this fit needs more memory than there is; try fewer {sizes}") from None
        if found.problems:
            warn(f"the fit has not converged: {'; '.join(found.problems)}", ConvergenceWarning, stacklevel=3)
        fields = {"method": method, **found.fields()}
        return fields | {"remarks": (*found.remarks, *self._doubts(fields))}

    def _doubts(self, fields: dict[str, Any]) -> list[str]:
        """Remarks on a result that real bars of this kind would not give."""
        return []


def within_limit(name: str, count: int) -> int:
    """``count``, unless it is more than a run can hold."""
    if isinstance(count, Real) and count > _LIMITS[name]:
        raise InputError(f"{name} can be at most {_LIMITS[name]:,}, not {count:,}")
    return count


def refusal_of(model: Model, method: str) -> str | None:
    """Why ``method`` cannot fit ``model``; None if it can."""
    module = importlib.import_module(model._METHODS[choice("method", method, model._METHODS)])
    return module.refusal(model._space) if hasattr(module, "refusal") else None


def method_of(model: Model, method: str, options: Iterable[str]) -> Callable[..., Estimates]:
    """The function that fits ``model`` by ``method``, if it can and has all of these options."""
    if reason := refusal_of(model, method):
        others = [repr(name) for name in model._METHODS if not refusal_of(model, name)]
        advice = f"; use method={' or '.join(others)}" if others and "method=" not in reason else ""
        raise InputError(f"method {method!r} cannot fit this model: {reason}{advice}")
    run = importlib.import_module(model._METHODS[method]).fit
    known = [name for name in inspect.signature(run).parameters if name not in ("space", "seed", "progress")]
    for name in options:
        if name not in known:
            raise InputError(f"method {method!r} has no option {name!r}; it has {', '.join(known) or 'none'}")
    return run


def record_of(index: pd.Index, symbol: str | None) -> dict[str, Any]:
    """A `Model._data_record` for the bars at ``index``."""
    first, last = index[[0, -1]].astype(str) if isinstance(index, pd.DatetimeIndex) else (None, None)
    return {"bars": len(index), "symbol": symbol, "first": first, "last": last}
