"""``ochl diffusion``."""

import math
from typing import Any

import click

import estimators
from estimators.cli.fitting import fitting_option
from estimators.cli.output import Output, output_options, records, shown_bars
from estimators.cli.reading import read_series, reading_options
from estimators.cli.saved import load_fit
from estimators.core.errors import InputError


@click.command(short_help="Fit a mean-reverting level: a spread, a yield, the VIX.")
@click.argument("files", nargs=-1, required=True, metavar="FILE | FIT")
@click.option(
    "--process",
    type=click.Choice(["ou", "cir", "ckls"]),
    help="The noise is constant (ou, the default), or grows as the root (cir) or a fitted power (ckls).",
)
@click.option(
    "--observe",
    type=click.Choice(["ochl", "close"]),
    help="Which prices of each bar the likelihood reads. Default: ochl.",
)
@fitting_option("discrete")
@fitting_option("trades")
@fitting_option("fixed")
@click.option("--robust", is_flag=True, help="Standard errors that allow for a wrong model.")
@click.option("--horizon", type=click.IntRange(1), default=10, metavar="N", help="Bars ahead. Default: 10.")
@click.option(
    "--coverage", default=0.9, metavar="P", help="The probability that each interval holds. Default: 0.9."
)
@click.option(
    "--touch",
    type=float,
    multiple=True,
    metavar="LEVEL",
    help="Give the chance of reaching LEVEL within the horizon. Repeatable.",
)
@output_options
@reading_options
def diffusion(
    files: tuple[str, ...],
    robust: bool,
    horizon: int,
    coverage: float,
    touch: tuple[float, ...],
    output: Output,
    reading: dict[str, Any],
    **model: Any,
) -> None:
    """Fit dX = kappa (theta - X) dt + sigma X^gamma dW to the levels in FILE, and forecast them.

    The level is drawn towards theta at the rate kappa, and its noise has the size sigma X^gamma. Levels may
    be zero or negative. A FIT, which --save wrote, is forecast as it stands.
    """
    from estimators.forecasting.one_asset import interval_ends
    from estimators.storage.archive import is_saved_result

    interval_ends(coverage)  # refuses a bad one before the long work
    model = {name: value for name, value in model.items() if value is not None}
    if len(files) == 1 and is_saved_result(files[0]):
        if model or robust or reading:
            raise InputError(
                f"{files[0]} is a saved fit, so the options for reading and fitting do not apply"
            )
        if not isinstance(fit := load_fit(files[0]), estimators.DiffusionFit):
            raise InputError(f"{files[0]} holds a {type(fit).__name__}, not a diffusion; see ochl forecast")
    else:
        (bars,) = read_series(files, (), reading | {"levels": True}, most=1)
        fit = estimators.Diffusion(bars, **model).fit(progress=True, robust=robust)
    output.deliver(_Forecast(fit, horizon, coverage, touch))


class _Forecast:
    """A fit as `Output` sees it, with the forecast added to its text, its record and its picture."""

    def __init__(self, fit: Any, horizon: int, coverage: float, touch: tuple[float, ...]) -> None:
        self._fit, self._horizon, self._coverage, self._touch = fit, horizon, coverage, touch

    def __getattr__(self, name: str) -> Any:
        return getattr(self._fit, name)

    def plot(self) -> Any:
        return self._fit.plot(horizon=self._horizon, coverage=self._coverage)

    plot_forecast = plot

    def to_dict(self) -> dict[str, Any]:
        touch = [{"level": level, "probability": chance} for level, chance in self._chances().items()]
        ahead = records(self._fit.forecast(self._horizon, coverage=self._coverage))
        return self._fit.to_dict() | {"coverage": self._coverage, "forecast": ahead, "touch": touch}

    def summary(self) -> str:
        ahead = self._fit.forecast(self._horizon, coverage=self._coverage).rename_axis("bars ahead")
        digits = max(2 - math.floor(math.log10(ahead.at[1, "upper"] - ahead.at[1, "lower"])), 0)
        table = ahead.loc[shown_bars(self._horizon)].reset_index()
        lines = [
            f"{self._fit.summary()}\n\nForecast of the close, with {100 * self._coverage:g}% intervals",
            table.to_string(index=False, float_format=f"{{:.{digits}f}}".format, col_space=10),
        ]
        for level, chance in self._chances().items():
            shown = f"{chance:.2%}" if chance >= 1e-4 else "under 0.01%"
            lines.append(f"Chance of touching {level:g} by bar {self._horizon:,}: {shown}")
        return "\n".join(lines)

    def _chances(self) -> dict[float, float]:
        return {level: self._fit.touch_probability(level, self._horizon) for level in self._touch}
