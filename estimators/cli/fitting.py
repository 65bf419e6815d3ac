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
        "Which prices of each bar the likelihood reads. Default: ochl, which is all four.",
        _one_of("close", "range", "range-close", "ochl"),
    ),
    "factors": ("--factors", "1 leaves out the second factor of the volatility. Default: 2.", _one_of(1, 2)),
    "second_factor": (
        "--second-factor",
        "Whether that factor is fresh noise in each bar (white, the default) or has a memory (ar1).",
        _one_of("white", "ar1"),
    ),
    "leverage": ("--leverage/--no-leverage", "Let a return move the next volatility. Default: on.", {}),
    "timing": (
        "--timing",
        "Whether a return is correlated with the next bar's volatility (the default) or its own.",
        _one_of("next-day", "same-day"),
    ),
    "discrete": (
        "--discrete/--continuous",
        "Allow for prices seen only at trades, whose high and low miss the true ones. Default: discrete.",
        {},
    ),
    "trades": (
        "--trades",
        "The trades in a bar, if known. It fixes delta, by which the high and low miss the true ones.",
        _COUNT,
    ),
    "drift": ("--drift/--no-drift", "Estimate the drift. Default: off.", {}),
    "season": (
        "--season",
        "Learn how volatility varies over the week or the day.",
        _one_of("weekday", "time-of-day", "auto"),
    ),
    "covariates": (
        "--covariate",
        "A column of the file, known before each bar, that moves ln(sigma). Repeatable.",
        {"metavar": "NAME", "multiple": True},
    ),
    "volume": (
        "--volume",
        "The column of volumes. The previous bar's volume then helps to predict volatility.",
        {"metavar": "NAME"},
    ),
    "slow_factor": (
        "--slow-factor/--no-slow-factor",
        "Add a slowly moving factor to the volatility. Default: off.",
        {},
    ),
    "jumps": ("--jumps/--no-jumps", "Allow for single bars of unusual volatility. Default: off.", {}),
    "gaps": ("--gaps/--no-gaps", "Let overnight gaps move the volatility. Default: off.", {}),
    "returns": (
        "--returns",
        "adaptive gives returns their own scale, skew and tails. Default: observed.",
        _one_of("observed", "adaptive"),
    ),
    "dynamics": (
        "--dynamics",
        "For two files: how the volatilities and the correlation move. Default: ar1.",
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
        "mle (maximum likelihood), qmle (a quick Kalman filter, for one file), liu-west (a particle filter) "
        "or mcmc (the whole posterior). Default: mle for one file, and liu-west for two.",
        {"metavar": "M"},
    ),
    "seed": (
        "--seed",
        "The seed, for liu-west and mcmc, which draw random numbers.",
        {"type": click.IntRange(0), "metavar": "N"},
    ),
    "particles": ("--particles", "The number of particles, for liu-west.", _COUNT),
    "draws": ("--draws", "The draws in each chain, for mcmc. Default: until the chains have mixed.", _COUNT),
    "chains": ("--chains", "The number of Markov chains, for mcmc. Default: 4.", _COUNT),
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
    click.option("--auto", is_flag=True, help="Choose the model options that forecast best for these bars.")(
        gather
    )
    return gather


one_asset_options = functools.partial(fitting_options, pairs=False)
