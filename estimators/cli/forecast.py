"""``ochl forecast``."""

import math
import textwrap
from pathlib import Path
from typing import Any

import click

import estimators
from estimators.cli import output
from estimators.cli.fitting import Fitting, fitting_options
from estimators.cli.reading import example_option, read_series, reading_options
from estimators.cli.saved import load_fit
from estimators.core.errors import InputError

_LARGEST_SHARE = 10  # a larger weight is an amount of money, whose loss would make no sense as a percentage


@click.command(short_help="Forecast volatility, value at risk and expected shortfall.")
@click.argument("files", nargs=-1, metavar="FIT | FILE [FILE2]")
@example_option
@click.option("--horizon", type=click.IntRange(1), default=10, metavar="N", help="Bars ahead. Default: 10.")
@click.option(
    "--coverage", default=0.9, metavar="P", help="The probability that each interval holds. Default: 0.9."
)
@click.option("--open", "opening", type=float, metavar="PRICE", help="The next bar's open, if it is known.")
@click.option("--future", type=output.FILE, help="A CSV of the next bars' dates, and of their covariates.")
@output.level_option
@output.weights_option
@output.json_option
@output.table_option(help="Write the forecast as CSV; volatilities are per bar.")
@output.plot_option
@fitting_options
@reading_options
def forecast(
    files: tuple[str, ...],
    examples: tuple[str, ...],
    horizon: int,
    coverage: float,
    opening: float | None,
    future: Path | None,
    levels: tuple[float, ...],
    weights: tuple[float, float] | None,
    as_json: bool,
    table: Path | None,
    plot: Path | None,
    fitting: Fitting,
    reading: dict[str, Any],
) -> None:
    """Forecast from a FIT that `ochl fit --save` wrote, or from a fit to FILE made now."""
    import pandas as pd

    from estimators.specifications.model import within_limit

    output.check_targets(files, plot, table)
    within_limit("horizon", horizon)  # before a fit that may take minutes
    fit = _fit_of(files, examples, fitting, reading)
    known = _known(fit, opening, future)
    ahead = fit.forecast(horizon, coverage=coverage, **known)
    position = _position(fit, weights)
    risk = pd.concat(
        {n: fit.risk(levels, horizon=n, **known, **position) for n in sorted({1, horizon})}, names=["horizon"]
    )
    if table:
        output.write_table(ahead, table)
    if plot:
        output.write_picture(lambda: fit.plot_forecast(horizon, coverage=coverage, **known), plot)
    if as_json:
        record = fit.to_dict() | {"coverage": coverage, "forecast": output.records(ahead)}
        record["notes"] += ahead.attrs.get("notes", ())
        if position:
            record |= position | {"hedge_ratio": _next_hedge(ahead)}
        output.print_json(record | {"risk": output.records(risk)})
    elif position:
        click.echo(_pair_as_text(fit, ahead, risk, position["weights"], coverage))
    else:
        click.echo(_as_text(fit, ahead, risk, coverage))


def _position(fit: Any, weights: tuple[float, float] | None) -> dict[str, Any]:
    """The further keywords of a pair's risk."""
    from estimators.forecasting.position import EQUAL_WEIGHTS

    if len(fit.model.data) == 2:
        return {"weights": weights or EQUAL_WEIGHTS}
    if weights:
        raise InputError("--weights needs two files")
    return {}


def _known(fit: Any, opening: float | None, future: Path | None) -> dict[str, Any]:
    """What is known of the bars to come, as the keywords of a forecast."""
    import pandas as pd

    known: dict[str, Any] = {}
    if opening is not None:
        if not isinstance(fit, estimators.ApproximateFit):
            raise InputError("--open needs a model that reads the gaps; fit it with --auto or --gaps")
        known["open"] = opening
    if future is not None:
        try:
            known["future"] = pd.read_csv(future, index_col=0)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {future}: {error}") from None
    return known


def _fit_of(
    files: tuple[str, ...], examples: tuple[str, ...], fitting: Fitting, reading: dict[str, Any]
) -> Any:
    from estimators.storage.archive import is_saved_result

    if len(files) == 1 and not examples and is_saved_result(files[0]):
        if fitting.constant or fitting.auto or fitting.model or fitting.method or reading:
            raise InputError(
                f"{files[0]} is a saved fit, so the options for reading and fitting do not apply"
            )
        fit = load_fit(files[0])
    else:
        fit = fitting.fit(read_series(files, examples, reading, most=2))
    if isinstance(fit, estimators.DiffusionFit):
        raise InputError(f"{files[0]} holds a diffusion; forecast its level with: ochl diffusion {files[0]}")
    if not hasattr(fit, "plot_forecast"):
        raise InputError(
            f"a {type(fit).__name__} has no path to forecast; ochl fit or ochl show gives its estimates"
        )
    return fit


def _as_text(fit: Any, ahead: Any, risk: Any, coverage: float) -> str:
    bars = fit.model.bars
    units, unit_name = (math.sqrt(bars.bars_per_year), "annualised") if bars.bars_per_year else (1, "per bar")
    lines = [
        f"Volatility after {bars.index[-1:].astype(str)[0]}, {unit_name}, with {100 * coverage:g}% intervals",
        f"{'bars ahead':>10}   {'open to close':30}close to close",
    ]
    for number in output.shown_bars(len(ahead)):
        triples = (units * ahead.loc[number]).to_numpy().reshape(2, 3)
        cells = ["{:7.2%}  ({:.2%} to {:.2%})".format(*triple) for triple in triples]
        lines.append(f"{number:>10}  {cells[0]:30}{cells[1]}")
    lines += _losses(risk, "a long position")
    if isinstance(fit, estimators.ApproximateFit):
        lines += ["", textwrap.fill(fit.model.describe(), 100, subsequent_indent="  ")]
    notes = (*fit.model.notes, *ahead.attrs.get("notes", ()), *fit.problems, *fit.remarks)
    return "\n".join([*lines, *(f"Note: {note}" for note in notes)]).replace("nan%", "   -")


def _losses(risk: Any, position: str, in_money: bool = False) -> list[str]:
    losses = risk.rename(index=lambda span: span.replace("_", " "), level="span").rename(
        columns=lambda name: name.replace("_", " ")
    )
    unit, form = ("in the weights' units,", "{:,.2f}") if in_money else ("as a log return", "{:.2%}")
    title = f"Loss of {position}, {unit} summed over the horizon"
    return ["", title, losses.to_string(float_format=form.format)]


def _next_hedge(ahead: Any) -> float:
    return float(ahead.loc[1, "covariance"] / ahead.loc[1, "sigma2"] ** 2)


def _pair_as_text(fit: Any, ahead: Any, risk: Any, weights: tuple[float, float], coverage: float) -> str:
    model = fit.model
    year = model.active_per_year
    units, unit_name = (math.sqrt(year), "annualised") if year else (1, "per bar")
    lines = [
        f"Volatility within a bar after {model.index[-1:].astype(str)[0]}, {unit_name}, "
        f"with {100 * coverage:g}% intervals",
        f"{'bars ahead':>10}   {model.names[0]:29} {model.names[1]:29} correlation",
    ]
    for number in output.shown_bars(len(ahead)):
        *sigmas, correlation, _ = ahead.loc[number].to_numpy().reshape(4, 3)
        cells = ["{:7.2%}  ({:.2%} to {:.2%})".format(*units * triple) for triple in sigmas]
        rho = "{:7.3f}  ({:.3f} to {:.3f})".format(*correlation)
        lines.append(f"{number:>10}  {cells[0]:30}{cells[1]:30}{rho}")
    first, second = model.names
    lines += [
        "",
        f"Hedge ratio for the next bar: {_next_hedge(ahead):.3f} of {second} sold for each 1 of {first}",
    ]
    held = f"{weights[0]:,.10g} in {first} and {weights[1]:,.10g} in {second}"
    lines += _losses(risk, held, in_money=max(map(abs, weights)) > _LARGEST_SHARE)
    return "\n".join([*lines, *(f"Note: {note}" for note in (*model.notes, *fit.problems, *fit.remarks))])
