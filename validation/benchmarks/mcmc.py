"""Effective draws a second for the slowest parameter, with leverage on 5,031 bars, beside NumPyro's NUTS."""

import os
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import estimators as est
from validation.report import Check, Report, Settings
from validation.studies._closes import closes_model, demeaned_returns
from validation.timing import one_thread


def ours(model: est.StochasticVolatility, seed: int, **options: Any) -> dict[str, float]:
    """The whole fit is timed: the search for the mode, the warm-up, the draws and the filter."""
    with one_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore", est.ConvergenceWarning)
        model.with_bars(model.bars[:50]).fit("mcmc", seed, warmup=5, draws=8)  # compiles
        start = time.process_time()
        fit = model.fit("mcmc", seed, **options)
    return {"seconds": time.process_time() - start, "effective": fit.diagnostics["least_effective_size"]}


def non_centred(returns: np.ndarray) -> None:
    """stochvol's model and priors, written in its standardised shocks, as NUTS prefers."""
    import jax
    import numpyro
    from numpyro import distributions as laws

    level = numpyro.sample("mu", laws.Normal(0, 100))
    phi = 2 * numpyro.sample("phi", laws.Beta(5, 1.5)) - 1
    size = numpyro.sample("sigma", laws.HalfNormal(1))
    rho = 2 * numpyro.sample("rho", laws.Beta(4, 4)) - 1
    shocks = numpyro.sample("shocks", laws.Normal().expand([len(returns) + 1]))
    first = size * shocks[0] / (1 - phi**2) ** 0.5
    _, state = jax.lax.scan(lambda h, shock: (phi * h + size * shock, h), first, shocks[1:])
    sigma = jax.numpy.exp((level + state) / 2)
    numpyro.sample("returns", laws.Normal(rho * sigma * shocks[1:], sigma * (1 - rho**2) ** 0.5), obs=returns)


def theirs(draws: int, seed: int) -> dict[str, float]:
    """Only the draws are timed, not the compilation or the warm-up."""
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
    import jax
    import numpyro
    from numpyro.diagnostics import effective_sample_size
    from numpyro.infer import MCMC, NUTS, init_to_value

    numpyro.enable_x64()
    returns, (first, second) = demeaned_returns().to_numpy(), jax.random.split(jax.random.PRNGKey(seed))
    near = {"mu": -9.4, "phi": 0.985, "sigma": 0.2, "rho": 0.2, "shocks": np.zeros(len(returns) + 1)}
    kernel = NUTS(non_centred, init_strategy=init_to_value(values=near))
    chain = MCMC(kernel, num_warmup=draws, num_samples=draws, progress_bar=False)
    chain.warmup(first, returns)
    jax.block_until_ready(chain.post_warmup_state)
    start = time.process_time()
    chain.run(second, returns)
    samples = jax.block_until_ready(chain.get_samples(group_by_chain=True))
    seconds = time.process_time() - start
    sizes = [effective_sample_size(np.asarray(samples[name])) for name in ("mu", "phi", "sigma", "rho")]
    return {"seconds": seconds, "effective": float(min(sizes))}


def run(settings: Settings) -> Report:
    bars, draws = est.example_bars("sp500"), settings.size(None, 5000)
    paper = est.StochasticVolatility(bars, factors=1, discrete=False, timing="same-day")
    rows = {
        "closes": ours(closes_model(leverage=True), settings.seed, priors="stochvol", draws=draws),
        "OCHL, default model": ours(est.StochasticVolatility(bars), settings.seed, draws=draws),
        "OCHL, one factor, same-day": ours(paper, settings.seed, draws=draws),
        "NumPyro, closes": theirs(settings.size(150, 1500), settings.seed),
    }
    table = pd.DataFrame(rows).T
    table["per second"] = rates = table["effective"] / table["seconds"]
    checks = [
        Check(f"{name}: effective draws a second", rates[name], at_least=20) for name in list(rows)[:-1]
    ]
    checks.append(Check("closes: times NumPyro's", rates["closes"] / rates["NumPyro, closes"], at_least=20))
    note = "Our time is that of the whole fit. NumPyro's leaves out its warm-up."
    return Report({"One thread, CPU time": table}, checks, [note])
