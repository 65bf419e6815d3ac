"""The ``ochl`` command. Its modules import the numerical code late, so that ``--help`` is quick."""

import gc
import io
import logging
import sys
import warnings
from functools import cache
from typing import Any

import click

from estimators.cli.backtest import backtest
from estimators.cli.batch import batch
from estimators.cli.check import check
from estimators.cli.diffusion import diffusion
from estimators.cli.fit import fit
from estimators.cli.forecast import forecast
from estimators.cli.saved import compare, show, update
from estimators.core.errors import InputError, printable


class _Commands(click.Group):
    """Turns bad input into one line and exit status 2, and a warning into one line."""

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):  # a ticker may have letters that the terminal lacks
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings():
            say_once = cache(lambda text: click.echo(f"Warning: {text}", err=True))
            warnings.showwarning = lambda message, *_: say_once(str(message))
            try:
                return super().invoke(ctx)
            except InputError as error:
                click.echo(f"Error: {printable(str(error))}", err=True)
                sys.exit(2)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    "ochl", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="fokkerplanck")
def main() -> None:
    """Fit and forecast volatility from open, high, low and close (OHLC) prices.

    A FILE is a table of prices, such as a broker's CSV, with a row for each bar: a day, an hour or any other
    period. A FIT is a file that --save wrote.

    \b
    Try it (--example needs the package's "examples" extra):
      ochl fit --example nasdaq --plot nasdaq.png
      ochl fit prices.csv --output volatility.csv --save prices.ochl
      ochl forecast prices.ochl --horizon 10
    """


for _command in (fit, check, forecast, backtest, show, update, compare, batch, diffusion):
    main.add_command(_command)


def run() -> None:
    """The command as a process. A last scan for garbage would only delay its end (benchmark ``start``)."""
    compiler = logging.getLogger("fokkerplanck.compiled")  # it says when kernels are being compiled
    compiler.setLevel(logging.INFO)
    compiler.addHandler(logging.StreamHandler())
    try:
        main(prog_name="ochl")
    finally:
        gc.freeze()
