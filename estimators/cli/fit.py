"""``ochl fit``."""

from typing import Any

import click

from estimators.cli.fitting import Fitting, fitting_options
from estimators.cli.output import Output, output_options
from estimators.cli.reading import example_option, read_series, reading_options


@click.command(short_help="Fit volatility to one file, or volatilities and correlation to two.")
@click.argument("files", nargs=-1, metavar="FILE [FILE2]")
@example_option
@output_options
@fitting_options
@reading_options
def fit(
    files: tuple[str, ...],
    examples: tuple[str, ...],
    output: Output,
    fitting: Fitting,
    reading: dict[str, Any],
) -> None:
    """Fit stochastic volatility to the bars in FILE. With FILE2, fit both, and their moving correlation."""
    output.deliver(fitting.fit(read_series(files, examples, reading, most=2)))
