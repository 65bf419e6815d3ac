"""Maximum likelihood for two assets beside the Liu-West filter, at their defaults, on the example bars."""

import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings
from validation.timing import cpu_seconds


def run(settings: Settings) -> Report:
    frames = [est.example_bars(name).to_frame() for name in ("sp500", "nasdaq")]
    if settings.full:
        frames = [pd.concat([frame] * 10, ignore_index=True) for frame in frames]
    model, fits = est.BivariateVolatility(*frames), []
    for method in ("mle", "liu-west"):  # to compile their kernels
        model.with_bars(*(frame[:60] for frame in frames)).fit(method, 0)
    ours, particles = cpu_seconds(
        lambda: fits.append(model.fit("mle")), lambda: model.fit("liu-west", 0), repeats=1, warm_up=False
    )
    table = pd.DataFrame({"seconds": {"mle": ours, "Liu-West, 5,000 particles": particles}})
    checks = [
        Check("mle / Liu-West", ours / particles, at_most=0.3),
        Check("mle converged", fits[0].converged, at_least=1),
    ]
    return Report({f"CPU time on one thread, {len(model.index):,} bars": table}, checks)
