"""The manual's table of which method fits which model, from what the methods themselves say.

``python -m validation.method_table`` writes it into docs/reference/fitting-methods.md.
"""

import re
from pathlib import Path

import numpy as np

import estimators as est
from estimators.core.arrays import Floats, Params, Values
from estimators.specifications.model import Model, refusal_of

PAGE = Path(__file__).parents[1] / "docs" / "reference" / "fitting-methods.md"
METHODS = ("mle", "qmle", "liu-west", "particle", "mcmc")
_MARKED = re.compile(r"(?<=<!-- methods -->\n).*?(?=<!-- end -->)", re.DOTALL)


class _Walk(est.Dynamics):
    def __init__(self, sd: float) -> None:
        self.sd = sd

    def parameters(self, moves: est.Moves) -> tuple[est.Parameter, ...]:
        return ()

    def initial(self, params: Params) -> tuple[Values, Values]:
        return 0.0, self.sd

    def step(self, h: Floats, moves: est.Moves, params: Params) -> tuple[Values, Values]:
        return h, self.sd


class _Flat(est.Observation):
    def logpdf(self, moves: est.Moves, sigma: Floats, params: Params) -> Floats:
        return np.zeros(np.broadcast_shapes(moves.close.shape, sigma.shape))


class _Zero(est.Offset):
    def value(self, moves: est.Moves, params: Params) -> Values:
        return 0.0


def models() -> dict[str, Model]:
    """One of each kind that the methods tell apart."""
    pair = est.simulate_pair({"sigma1": 0.01, "sigma2": 0.01, "rho": 0.5}, 40, seed=0)
    ticks = est.simulate_ticks({"alpha": -9, "phi": 0.9, "tau": 0.1}, 60, seed=0)["price"]
    options: dict[str, Params] = {
        "`StochasticVolatility`": {},
        'with `second_factor="ar1"`': {"second_factor": "ar1"},
        'with `timing="same-day"`': {"timing": "same-day"},
        'with `timing="same-day"` and `observe="range"`': {"timing": "same-day", "observe": "range"},
        "with a `season`, `covariates` or `volume`": {"covariates": pair[1][["close"]].add_prefix("x")},
        'with `slow_factor`, `jumps`, `gaps` or `returns="adaptive"`, as in `auto_model`': {"jumps": True},
        "with your own `Observation`": {"observe": _Flat()},
        "with your own `Offset`": {"offsets": _Zero()},
        "with your own `Dynamics`, for either factor": {"dynamics": _Walk(0.1), "second_factor": _Walk(0.1)},
        "with observation-driven `Dynamics`": {"dynamics": _Walk(0.0)},
        "with observation-driven `Dynamics` and a second factor": {
            "dynamics": _Walk(0.0),
            "second_factor": "ar1",
        },
    }
    return {
        "`ConstantVolatility`": est.ConstantVolatility(pair[0]),
        **{label: est.StochasticVolatility(pair[0], **chosen) for label, chosen in options.items()},
        "`ConstantCovariance`": est.ConstantCovariance(*pair),
        "`BivariateVolatility`": est.BivariateVolatility(*pair),
        "with a `season` or `covariates`": est.BivariateVolatility(
            *pair, covariates=pair[1][["close"]].add_prefix("x")
        ),
        'with any `dynamics` but `"ar1"`': est.BivariateVolatility(*pair, dynamics="var"),
        "`MicrostructureVolatility`": est.MicrostructureVolatility(ticks),
    }


def table() -> str:
    """In Markdown, with the reasons for each refusal listed under it."""
    lines = [
        "| Model | " + " | ".join(f'`"{name}"`' for name in METHODS) + " |",
        "|---" * (len(METHODS) + 1) + "|",
    ]
    reasons: dict[str, int] = {}
    for label, model in models().items():
        cells = []
        for method in METHODS:
            if method not in model._METHODS:
                cells.append("")
            elif reason := refusal_of(model, method):
                cells.append(f"no ({reasons.setdefault(reason, len(reasons) + 1)})")
            else:
                cells.append("yes")
        lines.append(f"| {label} | {' | '.join(cells)} |")
    notes = (f"{number}. {reason[0].upper()}{reason[1:]}." for reason, number in reasons.items())
    return "\n".join(["", *lines, "", *notes, "", ""])


def page() -> str:
    """The manual's page, with the table as it should be."""
    return _MARKED.sub(lambda _: table(), PAGE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
