"""``ochl show``, ``ochl update`` and ``ochl compare``: work with saved fits."""

from pathlib import Path
from typing import Any

import click

import estimators
from estimators.cli.output import (
    Output,
    check_targets,
    json_option,
    output_options,
    print_json,
    records,
    table_option,
    write_table,
)
from estimators.cli.reading import reading_options, sources_of
from estimators.core.errors import InputError


def load_fit(path: str) -> Any:
    fit = estimators.load(path)
    if not isinstance(fit, estimators.Fit):
        raise InputError(f"{path} holds a {type(fit).__name__}, not a fit; open it with estimators.load")
    return fit


@click.command(short_help="Show, export or draw a saved fit.")
@click.argument("saved", metavar="FIT")
@output_options
def show(saved: str, output: Output) -> None:
    """Show the fit that `ochl fit --save FIT` wrote."""
    output.deliver(load_fit(saved))


@click.command(short_help="Carry a saved fit on over new bars.")
@click.argument("saved", metavar="FIT")
@click.argument("files", nargs=-1, required=True, metavar="FILE [FILE2]")
@output_options
@reading_options
def update(saved: str, files: tuple[str, ...], output: Output, reading: dict[str, Any]) -> None:
    """Add the new bars in FILE to the saved FIT. FILE may repeat bars that the fit already has.

    The parameters stay as they are, except under liu-west, which goes on learning. To keep the result, give
    --save; it may name FIT itself.
    """
    from estimators.data.reader import read_later_bars

    fit = load_fit(saved)
    if not hasattr(fit, "update"):
        raise InputError(f"a {type(fit).__name__} does not take new bars; fit it again")
    if len(sources := sources_of(files, reading)) != len(fit.model.data):
        raise InputError(
            f"{saved} is a fit to {len(fit.model.data)} series, so it needs as many files or tickers"
        )
    later = [
        read_later_bars(file, bars, **options)
        for (file, options), bars in zip(sources, fit.model.data, strict=True)
    ]
    output.deliver(fit.update(*later))


@click.command(short_help="Rank saved fits of the same prices.")
@click.argument("saved", nargs=-1, required=True, metavar="FIT FIT...")
@json_option
@table_option(help="Write the ranking as CSV.")
def compare(saved: tuple[str, ...], as_json: bool, table: Path | None) -> None:
    """Rank fits of one asset, of a pair or of a diffusion, by the strongest criterion that suits them all.

    Each FIT is a file that `ochl fit --save` or `ochl diffusion --save` wrote.
    """
    check_targets(saved, None, table)
    ranking = estimators.compare({path: load_fit(path) for path in saved})
    rows = ranking.table.rename_axis("fit")
    if table:
        write_table(rows, table)
    if as_json:
        head = {"best": ranking.best, "criterion": ranking.criterion, "reason": ranking.reason}
        print_json(head | {"table": records(rows)})
    else:
        click.echo(repr(ranking))
