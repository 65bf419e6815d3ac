"""``ochl batch``."""

import sys
from pathlib import Path
from typing import Any

import click

import estimators
from estimators.cli import output
from estimators.cli.fitting import Fitting, one_asset_options
from estimators.cli.reading import reading_options
from estimators.core.errors import InputError


@click.command(short_help="Fit many tickers in parallel.")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option(
    "--folder",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Keep the fits and summary.csv here. A rerun resumes.",
)
@click.option(
    "--workers", type=click.IntRange(1), metavar="N", help="Local processes. Default: one for each core."
)
@click.option("--cluster", metavar="ADDRESS", help="A Dask scheduler to use in place of local processes.")
@output.json_option
@one_asset_options
@reading_options
def batch(
    files: tuple[str, ...],
    folder: Path | None,
    workers: int | None,
    cluster: str | None,
    as_json: bool,
    fitting: Fitting,
    reading: dict[str, Any],
) -> None:
    """Fit every ticker in every FILE. The exit status is 1 if any ticker has no fit."""
    result = estimators.fit_many(
        _tickers(files, reading),
        fitting.maker(),
        folder=folder,
        executor=cluster,
        workers=workers,
        progress=True,
        **fitting.method,
    )
    if as_json:
        fits = {name: fit.to_dict() for name, fit in result.fits.items()}
        output.print_json({"fits": fits, "errors": result.errors, "resumed": list(result.resumed)})
    else:
        click.echo(repr(result))
    if result.resumed:
        click.echo(f"{len(result.resumed)} of the fits were already in {folder}", err=True)
    sys.exit(1 if result.errors else 0)


def _tickers(files: tuple[str, ...], reading: dict[str, Any]) -> dict[str, Any]:
    """Bars, or the reason why there are none, for each ticker. A repeated name gets its file's beside it."""
    if "symbol" in reading:
        raise InputError("batch fits every ticker; to fit one, use ochl fit --symbol")
    tickers: dict[str, Any] = {}
    for file in dict.fromkeys(files):
        try:
            found: dict[str, Any] = estimators.read_all_bars(file, **reading)
        except InputError as error:
            if len(files) == 1:
                raise
            found = {file: error}
        tickers |= {f"{name} ({file})" if name in tickers else name: bars for name, bars in found.items()}
    return tickers
