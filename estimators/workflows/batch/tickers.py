"""Fit one model to many tickers."""

from __future__ import annotations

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
    """The result of `fit_many`. Every ticker is in ``fits`` or in ``errors``, in the order given.

    Attributes
    ----------
    fits : dict of str to Fit
        The fit of each ticker that has one.
    errors : dict of str to str
        Why each other ticker has none.
    resumed : tuple of str
        The tickers whose fits were read from the folder, and not made again.

    Examples
    --------
    >>> sources = {"nasdaq": est.example_bars("nasdaq")["2018":], "typo": "no_such_file.csv"}
    >>> batch = est.fit_many(sources, est.ConstantVolatility, workers=1)
    >>> list(batch.fits), list(batch.errors)
    (['nasdaq'], ['typo'])
    """

    fits: dict[str, Fit[Any]]
    errors: dict[str, str]
    resumed: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """Summarise all the tickers in one table, as ``summary.csv`` does.

        Returns
        -------
        pandas.DataFrame
            A row for each ticker, with its number of ``bars``, whether it ``converged``, its ``loglik`` and
            its parameters. The column ``problem`` says why it has no fit, why its fit has not converged, or
            why its bars look wrong.
        """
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
    """Fit one model to each of many tickers, in parallel. A ticker that fails does not stop the rest.

    Parameters
    ----------
    sources : mapping, path or table
        Bars, a DataFrame or a path for each ticker's name; or one file or table that holds them all. To give
        options for reading, pass ``read_all_bars(file, ...)``.
    model : callable
        It makes the model from a ticker's bars, as `auto_model` and
        ``partial(StochasticVolatility, factors=1)`` do.
    method : str
        The method of each fit, as for the model's ``fit``.
    seed : int, optional
        A ticker's random stream depends on this and on its name alone, and not on the workers.
    folder : str or pathlib.Path, optional
        Where each fit is saved as it ends, with ``summary.csv`` at the end. A later run skips the tickers
        whose bars, model, settings and plug-ins are unchanged, under the same version of this package.
    executor : concurrent.futures.Executor or str, optional
        Where to run: any executor, which stays open, or the address of a Dask scheduler, such as
        ``"tcp://host:8786"``. Dask needs the ``dask`` extra, and its workers need this package.
    workers : int, optional
        The number of local processes to use in place of an executor. By default there is one for each core.
        A script needs no ``__main__`` guard.
    progress : bool
        Whether to report progress on standard error.
    **options
        The method's own options, as for the model's ``fit``. A wrong one is refused before any fit.

    Returns
    -------
    Batch
        The fits, and the reason for each ticker that has none.

    Examples
    --------
    >>> sources = {name: est.example_bars(name)["2018":] for name in ("sp500", "nasdaq")}
    >>> batch = est.fit_many(sources, est.ConstantVolatility, folder="fits", workers=1)
    >>> batch.to_frame()["sigma"].round(3).tolist()
    [0.007, 0.009]
    >>> est.fit_many(sources, est.ConstantVolatility, folder="fits", workers=1).resumed
    ('sp500', 'nasdaq')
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
