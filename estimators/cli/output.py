"""The options that say what to do with a result, and the doing of it."""

import functools
import json
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from estimators.core.errors import InputError

FILE = click.Path(dir_okay=False, path_type=Path)
_SHOWN_ROWS = 30
_PICTURES = ("path", "residuals", "forecast", "season", "hedge", "learning", "chains")

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and nothing else.")
table_option = functools.partial(click.option, "--output", "-o", "table", type=FILE)
level_option = click.option(
    "--level",
    "levels",
    type=float,
    multiple=True,
    default=(0.01, 0.05),
    metavar="P",
    help="A tail probability for the risk figures. Repeatable. Default: 0.01 and 0.05.",
)
weights_option = click.option(
    "--weights",
    type=float,
    nargs=2,
    metavar="W1 W2",
    help="For two files: the position whose risk is wanted. A short sale is negative. Default: 0.5 0.5.",
)
plot_option = click.option("--plot", type=FILE, help="Draw a picture: .png, .pdf or .svg.")


@dataclass(frozen=True)
class Output:
    as_json: bool
    table: Path | None
    plot: Path | None
    picture: str
    save: Path | None

    def deliver(self, fit: Any) -> None:
        """Write the files first, so that a closed pipe loses none, and print even if one of them fails."""
        try:
            self._write_files(fit)
        finally:
            if self.as_json:
                print_json(fit.to_dict())
            else:
                click.echo(fit.summary())

    def _write_files(self, fit: Any) -> None:
        if self.save:
            fit.save(self.save)
            announce(self.save)
        if self.table:
            write_table(fit.to_frame(), self.table)
        if self.plot:
            draw = getattr(fit, "plot" if self.picture == "path" else f"plot_{self.picture}", None)
            if draw is None:
                raise InputError(f"this fit, by {fit.method}, has no {self.picture} picture")
            write_picture(draw, self.plot)


def output_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the output options to a command, which gets them as one argument, ``output``."""

    @json_option
    @table_option(help="Write each bar's estimates as CSV. Volatilities are per bar.")
    @plot_option
    @click.option(
        "--picture",
        type=click.Choice(_PICTURES),
        default="path",
        help="What --plot draws, if the fit has that picture. Default: path.",
    )
    @click.option("--save", type=FILE, help="Save the fit, for forecast, show, update and compare.")
    @functools.wraps(command)
    def gather(*arguments: Any, **options: Any) -> Any:
        output = Output(**{name: options.pop(name) for name in Output.__annotations__})
        check_targets(options.get("files", ()), output.plot, output.table, output.save)
        if "saved" in options:
            check_targets([options["saved"]], output.plot, output.table)
        return command(*arguments, output=output, **options)

    return gather


def check_targets(inputs: Iterable[str], plot: Path | None, *others: Path | None) -> None:
    """Refuse, before any long work, a file that could not be written or that would replace another."""
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg"):
        raise InputError(f"cannot draw to {plot}: end its name in .png, .pdf or .svg")
    from estimators.storage.atomic import check_writable

    taken = {Path(name).resolve() for name in inputs}
    for target in filter(None, (plot, *others)):
        if not target.parent.is_dir():
            raise InputError(f"cannot write {target}: there is no folder {target.parent}")
        check_writable(target)
        if target.resolve() in taken:
            raise InputError(
                f"{target} would overwrite an input or another output; give it a name of its own"
            )
        taken.add(target.resolve())


def announce(path: Path) -> None:
    click.echo(f"Wrote {path}", err=True)


def print_json(record: dict[str, Any]) -> None:
    click.echo(json.dumps(record, indent=2, allow_nan=False))


def records(table: Any) -> list[dict[str, Any]]:
    """The rows of a DataFrame as JSON values, with null for NaN."""
    return json.loads(table.reset_index().to_json(orient="records", date_format="iso", double_precision=15))


def write_table(table: Any, path: Path) -> None:
    from estimators.storage import write_atomically

    write_atomically(path, lambda stream: table.to_csv(stream, index_label=table.index.name or "bar"))
    announce(path)


def write_picture(draw: Callable[[], Any], path: Path) -> None:
    import matplotlib

    matplotlib.use("Agg")
    import numpy as np
    from matplotlib import pyplot

    from estimators.storage import write_atomically

    figure = np.ravel(draw())[0].figure
    write_atomically(path, lambda stream: figure.savefig(stream, format=path.suffix[1:].lower(), dpi=150))
    pyplot.close(figure)
    announce(path)


def shown_bars(horizon: int) -> list[int]:
    """The bars ahead that a forecast prints: the first, the last, and enough between to fill a screen."""
    step = math.ceil(horizon / _SHOWN_ROWS)
    return sorted({1, *range(step, horizon, step), horizon})
