"""The options that say which model and which method, and the fit that they describe."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import click

import estimators
from estimators.core.errors import InputError


def _assignments(
    _context: click.Context, _option: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, float] | None:
    try:
        return {
            name.strip(): float(value) for name, _, value in (pair.partition("=") for pair in pairs)
        } or None
    except ValueError:
        raise click.BadParameter("write NAME=NUMBER, as in phi=0.98") from None


def _one_of(*choices: Any) -> dict[str, Any]:
    return {"type": click.Choice(choices)}


_COUNT = {"type": click.IntRange(1), "metavar": "N"}
_MODEL_OPTIONS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "observe": (
        "--observe",
        "What to use of each bar (ochl).",
        _one_of("close", "range", "range-close", "ochl"),
    ),
    "factors": ("--factors", "Volatility factors (2).", _one_of(1, 2)),
    "second_factor": ("--second-factor", "Its kind (white).", _one_of("white", "ar1")),
    "leverage": ("--leverage/--no-leverage", "Let a return move the next volatility (on).", {}),
    "timing": ("--timing", "Which shock a return is tied to (next-day).", _one_of("next-day", "same-day")),
    "discrete": (
        "--discrete/--continuous",
        "Allow for extremes that fall short, and for ties (discrete).",
        {},
    ),
    "trades": ("--trades", "Trades per bar, to set the shortfall and not estimate it.", _COUNT),
    "drift": ("--drift/--no-drift", "Estimate the drift (off).", {}),
    "season": (
        "--season",
        "Learn a profile of the volatility (none).",
        _one_of("weekday", "time-of-day", "auto"),
    ),
    "covariates": (
        "--covariate",
        "A column of the file, known before each bar, that moves ln(sigma). Repeatable.",
        {"metavar": "NAME", "multiple": True},
    ),
    "volume": ("--volume", "The column of volumes, whose last value is a covariate.", {"metavar": "NAME"}),
    "slow_factor": ("--slow-factor/--no-slow-factor", "Add a slow factor (off).", {}),
    "jumps": ("--jumps/--no-jumps", "Allow for bars with jumps (off).", {}),
    "gaps": ("--gaps/--no-gaps", "Let overnight gaps move the volatility (off).", {}),
    "returns": ("--returns", "The law of returns (observed).", _one_of("observed", "adaptive")),
    "dynamics": (
        "--dynamics",
        "For two files: how the volatilities and the correlation move (ar1).",
        _one_of("ar1", "var", "cholesky", "constant-correlation", "spillover"),
    ),
    "fixed": (
        "--fix",
        "Hold a parameter at a value. Repeatable.",
        {"metavar": "NAME=VALUE", "multiple": True, "callback": _assignments},
    ),
}
_METHOD_OPTIONS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "method": (
        "--method",
        "mle (the default), qmle, liu-west or mcmc. Two files take liu-west (their default), mle or mcmc.",
        {"metavar": "M"},
    ),
    "seed": (
        "--seed",
        "For the methods that draw random numbers.",
        {"type": click.IntRange(0), "metavar": "N"},
    ),
    "particles": ("--particles", "For liu-west.", _COUNT),
    "draws": ("--draws", "For mcmc, in each chain.", _COUNT),
    "chains": ("--chains", "For mcmc.", _COUNT),
    "priors": (
        "--priors",
        "For liu-west and mcmc: default, stochvol, ter-horst or byun.",
        {"metavar": "NAME"},
    ),
}
_MODELS = {
    (1, False): "StochasticVolatility",
    (1, True): "ConstantVolatility",
    (2, False): "BivariateVolatility",
    (2, True): "ConstantCovariance",
}


@dataclass(frozen=True)
class Fitting:
    """The model and method options that were given."""

    constant: bool
    auto: bool
    model: dict[str, Any]
    method: dict[str, Any]

    def maker(self, assets: int = 1) -> Callable[..., Any]:
        """The function from bars to the model."""
        import inspect

        kind = getattr(estimators, _MODELS[assets, self.constant])
        if "dynamics" in self.model and assets == 1:
            raise InputError("--dynamics needs two files")
        for name in self.model.keys() - inspect.signature(kind).parameters:
            raise InputError(f"{_MODEL_OPTIONS[name][0]} does not apply to {kind.__name__}")
        if self.auto and kind is not estimators.StochasticVolatility:
            raise InputError("--auto is for the moving volatility of one file")
        return functools.partial(estimators.auto_model if self.auto else kind, **self.model)

    def fit(self, series: list[Any]) -> Any:
        return self.maker(len(series))(*series).fit(progress=True, **self.method)


def fitting_option(name: str) -> Callable[..., Any]:
    """The decorator for one option of a model or a method. It gives None if the option is not typed."""
    flag, text, settings = (_METHOD_OPTIONS | _MODEL_OPTIONS)[name]
    return click.option(flag, name, help=text, default=None, **settings)


def fitting_options(command: Callable[..., Any], *, pairs: bool = True) -> Callable[..., Any]:
    """Add the model and method options to a command, which gets them as one argument, ``fitting``."""

    @functools.wraps(command)
    def gather(*arguments: Any, constant: bool, auto: bool, **options: Any) -> Any:
        model, method = (
            {name: value for name in table if (value := options.pop(name, None)) not in (None, ())}
            for table in (_MODEL_OPTIONS, _METHOD_OPTIONS)
        )
        columns = (*model.get("covariates", ()), *filter(None, [model.get("volume")]))
        options["input"] = tuple(dict.fromkeys((*(options["input"] or ()), *columns)))  # the reader's option
        return command(*arguments, fitting=Fitting(constant, auto, model, method), **options)

    click.option("--constant", is_flag=True, help="Fit a constant volatility, or covariance.")(gather)
    for name in reversed(_METHOD_OPTIONS | _MODEL_OPTIONS):
        if pairs or name != "dynamics":
            fitting_option(name)(gather)
    click.option("--auto", is_flag=True, help="Choose the parts that forecast best for these bars.")(gather)
    return gather


one_asset_options = functools.partial(fitting_options, pairs=False)
