"""What all models share: named parameters, some held fixed, and a choice of fitting methods."""

import importlib
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Self

import pandas as pd

from estimators.core.arrays import Seed
from estimators.core.checks import checked_rng, choice
from estimators.core.errors import ConvergenceWarning, InputError, warn
from estimators.core.parameters import Parameter, by_name, checked_values
from fokkerplanck.compiled import one_blas_thread


class Model(ABC):
    """Data, and a law for them with named parameters."""

    _METHODS: ClassVar[Mapping[str, str]]
    """For each method, the module with its ``fit(model, *, seed, progress, **options)``."""

    _SWITCHED_OFF: ClassVar[Mapping[str, float]] = {}
    """The values of the parameters that a model may leave out."""

    parameters: tuple[Parameter, ...]
    """All parameters, fixed or free, in the order of ``fit.params``."""

    fixed: dict[str, float]
    """The parameters that are held at a value."""

    options: dict[str, Any]
    """The keyword arguments that make the same model for other data."""

    @abstractmethod
    def describe(self) -> str:
        """The model in one line."""

    @property
    @abstractmethod
    def data(self) -> tuple[Any, ...]:
        """The positional arguments that, with `options`, make this model again."""

    @property
    @abstractmethod
    def notes(self) -> tuple[str, ...]:
        """What was repaired in the data or set aside, with counts."""

    @property
    def free(self) -> tuple[Parameter, ...]:
        """The parameters to be estimated."""
        return tuple(parameter for parameter in self.parameters if parameter.name not in self.fixed)

    def __repr__(self) -> str:
        return f"<{self.describe()}>"

    def complete(self, params: Mapping[str, Any]) -> dict[str, float]:
        """Check ``params``, and add the values of the fixed parameters and of those switched off."""
        names = [parameter.name for parameter in self.parameters]
        absent = {name: value for name, value in self._SWITCHED_OFF.items() if name not in names}
        given = {
            name: value
            for name, value in by_name("params", params).items()
            if name not in absent or absent[name] != value
        }
        values = absent | self.fixed | checked_values(given, self.parameters)
        if missing := [name for name in names if name not in values]:
            raise InputError(f"no value was given for {', '.join(missing)}; the model has {', '.join(names)}")
        return values

    @abstractmethod
    def _data_record(self) -> dict[str, Any]:
        """The count of ``bars``, the ``symbol``, and the ``first`` and ``last`` dates."""

    def _starting_values(self) -> dict[str, float]:
        """A full set of parameters, with the free ones at their starts."""
        return self.complete({parameter.name: parameter.start for parameter in self.free})

    def _plug_in_names(self) -> set[str]:
        """The parameters that belong to the user's own observation or dynamics."""
        return set()

    def _with_options(self, **changes: Any) -> Self:
        """Another model of the same data."""
        return type(self)(*self.data, **self.options | changes)

    def _as_series(self, values: Mapping[str, float]) -> pd.Series:
        """The model's own parameters out of ``values``, in their order."""
        return pd.Series(
            {parameter.name: values[parameter.name] for parameter in self.parameters}, dtype=float
        )

    def _fit(self, method: str, seed: Seed, progress: bool, options: dict[str, Any]) -> Any:
        run = method_of(self, method, options)
        checked_rng(seed)
        # The matrices are small, and a sum split among BLAS threads would depend on their number.
        with one_blas_thread():
            fit = run(self, seed=seed, progress=progress, **options)
        if not fit.converged:
            warn(f"the fit has not converged: {'; '.join(fit.problems)}", ConvergenceWarning, stacklevel=3)
        return fit


def method_of(model: Model, method: str, options: Iterable[str]) -> Callable[..., Any]:
    """The function that fits ``model`` by ``method``, if it has all of these options."""
    run = importlib.import_module(model._METHODS[choice("method", method, model._METHODS)]).fit
    known = [name for name in inspect.signature(run).parameters if name not in ("model", "seed", "progress")]
    for name in options:
        if name not in known:
            raise InputError(f"method {method!r} has no option {name!r}; it has {', '.join(known) or 'none'}")
    return run


def record_of(index: pd.Index, symbol: str | None) -> dict[str, Any]:
    """A `Model._data_record` for the bars at ``index``."""
    first, last = index[[0, -1]].astype(str) if isinstance(index, pd.DatetimeIndex) else (None, None)
    return {"bars": len(index), "symbol": symbol, "first": first, "last": last}
