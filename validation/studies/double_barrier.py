"""Double knock-out options in prices, against QuantLib's closed forms."""

import importlib.util
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import fokkerplanck as fp
from fokkerplanck.solvers import Estimate
from validation.report import Check, Report, Settings

SPOT = 100.0


class Option(NamedTuple):
    kind: str
    """A call, a put, or cash: 1 if neither barrier is touched."""
    strike: float
    low: float
    high: float
    rate: float
    dividend: float
    sigma: float
    days: int
    """Of 360 to a year."""


# QuantLib 1.44: AnalyticDoubleBarrierEngine with 20 terms, and AnalyticDoubleBarrierBinaryEngine.
RECORDED = {
    Option("call", 100, 80, 120, 0.05, 0.02, 0.2, 360): 1.073096658542509,
    Option("put", 100, 80, 120, 0.05, 0.02, 0.2, 360): 1.5603616197859829,
    Option("cash", 0, 80, 120, 0.05, 0.02, 0.2, 360): 0.35787453145602244,
    Option("call", 100, 50, 150, 0.1, 0, 0.35, 90): 7.037280651242426,
    Option("put", 105, 90, 110, 0.1, 0, 0.15, 180): 1.3682448155603772,
    Option("call", 90, 60, 101, 0.01, 0.04, 0.25, 30): 0.366672175912961,
    Option("cash", 0, 95, 105, 0.03, 0, 0.3, 60): 0.000781681032492145,
    Option("put", 70, 40, 250, 0.02, 0, 0.5, 1800): 0.5377656494125946,
}


def peer(option: Option) -> float:
    import QuantLib as ql

    today, days = ql.Date(2, 1, 2020), ql.Actual360()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        *(
            ql.YieldTermStructureHandle(ql.FlatForward(today, r, days))
            for r in (option.dividend, option.rate)
        ),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), option.sigma, days)),
    )
    if option.kind == "cash":
        payoff, engine = (
            ql.CashOrNothingPayoff(ql.Option.Call, 0, 1),
            ql.AnalyticDoubleBarrierBinaryEngine(process),
        )
    else:
        payoff = ql.PlainVanillaPayoff(
            ql.Option.Call if option.kind == "call" else ql.Option.Put, option.strike
        )
        engine = ql.AnalyticDoubleBarrierEngine(process, 20)
    exercise = ql.EuropeanExercise(today + option.days)
    priced = ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, option.low, option.high, 0, payoff, exercise)
    priced.setPricingEngine(engine)
    return priced.NPV()


def ours(option: Option) -> Estimate:
    """The interest rate is a killing rate, so the price is one expectation."""
    problem = fp.Problem(
        (option.low, option.high),
        start=SPOT,
        drift=lambda s: (option.rate - option.dividend) * s,
        diffusion=lambda s: (option.sigma * s) ** 2,
        killing=option.rate,
    )
    payoffs: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "call": lambda s: np.maximum(s - option.strike, 0),
        "put": lambda s: np.maximum(option.strike - s, 0),
        "cash": np.ones_like,
    }
    return fp.solve(problem).expectation(payoffs[option.kind], option.days / 360)


def random_option(random: np.random.Generator) -> Option:
    low, high, share, *market = random.uniform([50, 102, 0.05, 0, 0, 0.1], [98, 200, 0.95, 0.1, 0.05, 0.5])
    kind, days = str(random.choice(["call", "put", "cash"])), int(random.integers(5, 720))
    return Option(kind, low + share * (high - low), low, high, market[0], market[1], market[2], days)


def run(settings: Settings) -> Report:
    cases = dict(RECORDED)
    if importlib.util.find_spec("QuantLib"):
        random = np.random.default_rng(settings.seed)
        cases |= {
            option: peer(option)
            for option in (random_option(random) for _ in range(settings.replications(10, 500)))
        }
    results = [ours(option) for option in cases]
    table = pd.DataFrame(list(cases)).assign(
        QuantLib=list(cases.values()),
        distance=np.abs([float(result) for result in results] - np.array(list(cases.values()))),
        estimate=[float(result.error) for result in results],
    )
    # The closed form subtracts terms as large as the spot, so it has a rounding error of its own.
    uncovered = int((~(table.distance <= table.estimate + 1e-12)).sum())
    return Report(
        {"The recorded options, from a spot of 100": table.head(len(RECORDED))},
        [
            Check("largest distance from QuantLib", table.distance.to_numpy().max(), at_most=1e-8),
            Check("prices whose estimate does not cover that distance", uncovered, at_most=0),
        ],
        [f"{len(RECORDED)} recorded options; {len(cases) - len(RECORDED)} random ones (with QuantLib)."],
    )
