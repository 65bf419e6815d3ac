"""A CKLS fit with its standard errors, beside Euler's approximation on closes by SciPy."""

import numpy as np
import pandas as pd
from scipy import optimize

import estimators as est
from validation.report import Check, Report, Settings
from validation.timing import cpu_seconds

_TRUTH = {"kappa": 0.02, "theta": 20.0, "sigma": 0.03, "gamma": 1.3}  # a day of a volatility index
_WHOLE, _EULER = "Diffusion(bars, 'ckls').fit()", "Euler's approximation on closes, by BFGS"


def run(settings: Settings) -> Report:
    size = settings.size(5000, 50_000)
    bars = est.simulate_diffusion("ckls", _TRUTH, size, trades=200, seed=settings.seed)
    fit = est.Diffusion(bars, "ckls").fit()  # which also loads the kernels
    fits = {
        _WHOLE: lambda: est.Diffusion(bars, "ckls").fit().params["gamma"],
        "the same with observe='close'": lambda: est.Diffusion(bars, "ckls", "close").fit().params["gamma"],
        _EULER: lambda: _euler_gamma(bars),
    }
    gammas: dict[str, float] = {}
    jobs = {name: lambda name=name: gammas.update({name: fits[name]()}) for name in fits} | {
        "residuals": lambda: fit.apply(bars).residuals,
        "forecast(20)": lambda: fit.forecast(20),
        "touch_probability(30, 20)": lambda: fit.touch_probability(30, 20),
        "simulate as many bars": lambda: fit.simulate(size, seed=1),
    }
    seconds = pd.Series(cpu_seconds(*jobs.values(), repeats=1, warm_up=False), list(jobs))
    table = pd.DataFrame({"seconds": seconds}).assign(gamma=pd.Series(gammas))
    return Report(
        {f"One thread, {size:,} bars of 200 trades; gamma is {_TRUTH['gamma']}": table},
        [
            Check("seconds for each 5,000 bars of the fit", seconds[_WHOLE] * 5000 / size, at_most=20),
            Check("the miss in gamma", abs(gammas[_WHOLE] - _TRUTH["gamma"]), at_most=0.04),
        ],
    )


def _euler_gamma(bars: pd.DataFrame) -> float:
    opens, moves = bars["open"].to_numpy(), (bars["close"] - bars["open"]).to_numpy()

    def loss(point: np.ndarray) -> float:
        log_sd = point[2] + point[3] * np.log(opens / opens.mean())
        surprise = moves - point[0] - point[1] * (opens - opens.mean())
        return float(np.mean(log_sd + (surprise * np.exp(-log_sd)) ** 2 / 2))

    return float(optimize.minimize(loss, [0, 0, np.log(moves.std()), 0.5]).x[3])
