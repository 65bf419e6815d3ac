"""The plain filter beside `particles`; the Liu-West filter's time and memory; a fit of two AR(1) factors."""

import tracemalloc

import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings
from validation.timing import cpu_seconds

_PARAMS = {"alpha": -4.71, "phi": 0.977, "tau": 0.094, "rho": -0.56, "omega": 0.2, "delta": 0.04}
_PAPER: dict = {"factors": 1, "leverage": False, "discrete": False, "drift": True}


def plain_filter(bars: est.Bars, count: int, report: Report) -> None:
    import particles
    from particles import state_space_models

    peer = state_space_models.StochVol(mu=2 * _PARAMS["alpha"], rho=_PARAMS["phi"], sigma=2 * _PARAMS["tau"])
    model = est.StochasticVolatility(bars)
    seconds = cpu_seconds(
        lambda: model.fit("particle", params=_PARAMS, particles=count, seed=0),
        lambda: particles.SMC(
            fk=state_space_models.Bootstrap(ssm=peer, data=bars.moves.close), N=count
        ).run(),
        repeats=3,
    )
    labels = ["ours: the whole fit, on OCHL bars", "particles: bootstrap filter, on closes"]
    costs = pd.DataFrame({"ns per particle and bar": seconds}, labels) * 1e9 / (count * len(bars))
    report.tables[f"The plain filter, {count:,} particles and {len(bars):,} bars"] = costs
    report.checks.append(Check("plain filter / particles", seconds[0] / seconds[1], at_most=1 / 3))


def liu_west(bars: est.Bars, scale: int, report: Report) -> None:
    seconds = {}
    for label, options in {"the paper's model": _PAPER, "the default model": {}}.items():
        model = est.StochasticVolatility(bars[-520:], **options)
        model.with_bars(bars[-40:]).fit("liu-west", seed=0)

        def job(model: est.StochasticVolatility = model) -> None:
            model.fit("liu-west", particles=100_000 * scale, seed=0)

        seconds[label] = cpu_seconds(job, repeats=1, warm_up=False)[0]
        report.checks.append(Check(f"Liu-West, {label}, seconds", seconds[label], at_most=10 * scale))
    report.tables[f"Liu-West, {100_000 * scale:,} particles and 520 bars"] = pd.DataFrame(
        {"seconds": seconds}
    )


def memory(bars: est.Bars, count: int, report: Report) -> None:
    peaks = {}
    for length in (40, 160):
        tracemalloc.start()
        est.StochasticVolatility(bars[-length:]).fit("liu-west", particles=count, seed=0)
        peaks[length] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    report.tables[f"Liu-West, {count:,} particles, by number of bars"] = pd.DataFrame({"peak MB": peaks})
    report.checks.append(
        Check("memory for 4 times the bars, as a ratio", peaks[160] / peaks[40], at_most=1.2)
    )


def two_factors(bars: est.Bars, report: Report) -> None:
    model = est.StochasticVolatility(bars, second_factor="ar1")
    model.with_bars(bars[:100]).fit()
    seconds = cpu_seconds(model.fit, repeats=1, warm_up=False)[0]
    report.checks.append(
        Check(f"maximum likelihood, two AR(1) factors, {len(bars):,} bars, seconds", seconds, at_most=60)
    )


def run(settings: Settings) -> Report:
    report, bars, scale = Report(), est.example_bars("nasdaq"), settings.size(1, 10)
    plain_filter(bars[-1000:], 10_000 * scale, report)
    liu_west(bars, scale, report)
    memory(bars, 100_000 * scale, report)
    two_factors(bars, report)
    return report
