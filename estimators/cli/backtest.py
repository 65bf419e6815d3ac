"""``ochl backtest``."""

import textwrap
from pathlib import Path
from typing import Any

import click

import estimators
from estimators.cli import output
from estimators.cli.fitting import Fitting, fitting_options
from estimators.cli.reading import example_option, read_series, reading_options


@click.command(short_help="Score one-bar-ahead predictions out of sample.")
@click.argument("files", nargs=-1, metavar="FILE [FILE2]")
@example_option
@click.option("--start", metavar="DATE", help="The first bar to predict. Default: the middle one.")
@click.option(
    "--every", type=click.IntRange(1), default=250, metavar="N", help="Bars between refits. Default: 250."
)
@click.option(
    "--window", type=click.IntRange(1), metavar="N", help="Bars in each fit. Default: all earlier ones."
)
@output.level_option
@output.weights_option
@output.json_option
@output.table_option(help="Write each bar's predictions as CSV.")
@click.option("--save", type=output.FILE, help="Save the backtest, for estimators.load.")
@fitting_options
@reading_options
def backtest(
    files: tuple[str, ...],
    examples: tuple[str, ...],
    as_json: bool,
    table: Path | None,
    save: Path | None,
    fitting: Fitting,
    reading: dict[str, Any],
    **schedule: Any,
) -> None:
    """Refit as time goes on, predict each later bar, and test the value at risk and the residuals.

    With FILE2 the risk is that of a position in both. Here the default method is mle for two files too.
    """
    output.check_targets(files, None, table, save)
    series = read_series(files, examples, reading, most=2)
    model = fitting.maker(len(series))(*series)
    result = estimators.backtest(model, progress=True, **schedule, **fitting.method)
    if save:
        result.save(save)
        output.announce(save)
    if table:
        output.write_table(result.predictions, table)
    if as_json:
        output.print_json(
            {
                "bars": len(result.predictions),
                "log_score": result.log_score,
                "converged": bool(result.params["converged"].all()),
                "coverage": output.records(result.coverage),
                "residual_tests": output.records(result.diagnose()),
                "model": model.describe(),
                "notes": list(model.notes),
            }
        )
    else:
        if fitting.auto:
            chosen = f"{model.describe()}. That is the choice for all the bars; each refit made its own."
            click.echo(textwrap.fill(chosen, 100, subsequent_indent="  ") + "\n")
        click.echo("\n".join([result.summary(), *(f"Note: {note}" for note in model.notes)]))
