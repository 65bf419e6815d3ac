"""Fit one model to many tickers."""

import hashlib
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.checks import whole_number
from estimators.core.errors import ConvergenceWarning, InputError, printable, silenced
from estimators.core.progress import track
from estimators.data import read_all_bars
from estimators.data.sources import Source
from estimators.models.one_asset import StochasticVolatility
from estimators.results.fit import Fit
from estimators.specifications.doubts import DOUBT
from estimators.specifications.model import Model, method_of
from estimators.storage import write_atomically
from estimators.workflows.batch.digest import digest
from estimators.workflows.batch.names import as_csv, file_stem
from estimators.workflows.batch.workers import completed
from estimators.workflows.loading import load


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """The outcome of `fit_many`. Every ticker is in ``fits`` or in ``errors``, in the order given."""

    fits: dict[str, Fit[Any]]
    errors: dict[str, str]
    """Why a ticker has no fit."""
    resumed: tuple[str, ...]
    """The tickers whose fits were read from the folder and not made again."""

    def to_frame(self) -> pd.DataFrame:
        """A row for each ticker: its bars, convergence, log-likelihood and parameters, or its error."""
        rows = [
            {"bars": fit.to_dict()["bars"], "converged": fit.converged, "loglik": fit.loglik, **fit.params}
            | {
                "problem": "; ".join(
                    [*fit.problems, *(text for text in fit.remarks if text.startswith(DOUBT))]
                )
            }
            for fit in self.fits.values()
        ] + [{"bars": 0, "converged": False, "problem": error} for error in self.errors.values()]
        table = pd.DataFrame(rows, pd.Index([*self.fits, *self.errors], name="symbol"))
        return table[sorted(table.columns, key="problem".__eq__)]

    def __repr__(self) -> str:
        return self.to_frame().to_string(float_format="{:.4f}".format, na_rep="")

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(na_rep="")


def fit_many(
    sources: Mapping[str, object] | Source,
    model: Callable[[Any], Model] = StochasticVolatility,
    *,
    method: str = "mle",
    seed: int | None = None,
    folder: str | Path | None = None,
    executor: Executor | str | None = None,
    workers: int | None = None,
    progress: bool = False,
    **options: object,
) -> Batch:
    """Fit each ticker on its own. One that fails does not stop the rest.

    Args:
        sources: bars, a DataFrame or a path for each ticker name; or one file or DataFrame with them all.
        model: makes the model from a ticker's bars, as ``partial(StochasticVolatility, factors=1)`` does.
        method, options: as for the model's ``fit``.
        seed: a ticker's random stream depends on this and on its name alone.
        folder: where each fit is saved as it ends, with ``summary.csv`` at the end. A later run skips the
            tickers whose bars, model and settings are unchanged.
        executor: any `concurrent.futures.Executor`, or the address of a Dask scheduler.
        workers: local processes to use in place of an executor. By default, one for each core.
    """
    if seed is not None:
        seed = whole_number("seed", seed, 0)
    named = _by_name(sources if isinstance(sources, Mapping) else read_all_bars(sources))
    outcomes: dict[str, Any] = {name: _model_or_error(model, source) for name, source in named.items()}
    tasks, paths = {}, {}
    for name, made in outcomes.items():
        if isinstance(made, Exception):
            continue
        method_of(made, method, options)  # a wrong option is the caller's mistake, not a ticker's
        if folder is not None:
            job = digest([made, method, seed, options])[:10]
            paths[name] = _folder(folder) / f"{file_stem(name)}-{job}.ochl"
            if (earlier := _earlier_fit(paths[name], made)) is not None:
                outcomes[name] = earlier
                continue
        tasks[name] = partial(_fit_one, made, method, _seed_of(name, seed), options)
    resumed = tuple(name for name, outcome in outcomes.items() if isinstance(outcome, Fit))
    with track("Tickers", len(tasks), show=progress) as advance:
        for name, outcome in completed(tasks, executor, workers):
            outcomes[name] = outcome
            if name in paths and isinstance(outcome, Fit):
                outcome.save(paths[name])
            advance(1)
    fits = {name: outcomes[name] for name in named if isinstance(outcomes[name], Fit)}
    batch = Batch(fits, {name: _reason(outcomes[name]) for name in named if name not in fits}, resumed)
    if folder is not None:
        text = as_csv(batch.to_frame()).encode()
        write_atomically(_folder(folder) / "summary.csv", lambda stream: stream.write(text))
    return batch


def _by_name(sources: Mapping[Any, Any]) -> dict[str, Any]:
    named = {printable(str(name)): source for name, source in sources.items()}
    if not named or len(named) < len(sources):
        raise InputError("give at least one ticker, each under a name of its own")
    return named


def _model_or_error(model: Callable[[Any], Model], source: object) -> Model | Exception:
    try:
        return source if isinstance(source, Exception) else model(source)
    except Exception as error:
        return error


def _folder(folder: str | Path) -> Path:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {folder} as a folder: {error.strerror}") from None
    return Path(folder)


def _earlier_fit(path: Path, model: Model) -> Fit[Any] | None:
    try:
        return load(path, plugins=[*model.options.values(), *model.options.get("offsets", ())])
    except InputError:  # absent or damaged, and either way it is made anew
        return None


def _seed_of(name: str, seed: int | None) -> int | None:
    if seed is None:
        return None
    return int(np.random.SeedSequence([seed, *hashlib.sha256(name.encode()).digest()]).generate_state(1)[0])


def _fit_one(model: Any, method: str, seed: int | None, options: dict[str, Any]) -> Fit[Any]:
    with silenced(ConvergenceWarning):  # the batch's table names the tickers concerned
        return model.fit(method, seed, **options)


def _reason(error: BaseException) -> str:
    text = printable(" ".join(str(error).split()))
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"
