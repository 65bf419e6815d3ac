"""ter Horst et al., Table 1: how closely four models and realised volatility track a simulated path."""

import math
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import solve_discrete_are

import estimators as est
import fokkerplanck as fp
from validation.report import Check, Difference, Report, Settings
from validation.studies._sampling_errors import distances
from validation.studies._ter_horst import OBSERVED, paper_model

_TRUTH, _DRIFT = {"alpha": -3.75, "phi": 0.95, "tau": 0.11}, 0.000961
_WEEKS, _NODES, _SUBSAMPLE, _THEIR_SERIES = 156, 1000, 20, 1000
# The median, and the 5% and 95% quantiles, of the ratio of two methods' errors.
_PUBLISHED = {
    ("RMSD", "STSV/RASV"): (1.45, 1.20, 1.68),
    ("RMSD", "RASV/RCSV"): (1.03, 0.89, 1.12),
    ("RMSD", "RCSV/EXSV"): (1.06, 0.93, 1.23),
    ("RMSD", "RASV/EXSV"): (1.09, 0.99, 1.22),
    ("RMSD", "EXSV/REAZ"): (1.19, 1.11, 1.29),
    ("RMSD", "TRUE/REAZ"): (math.nan,) * 3,
    ("MAD", "STSV/RASV"): (1.40, 1.02, 1.82),
    ("MAD", "RASV/RCSV"): (1.01, 0.84, 1.16),
    ("MAD", "RCSV/EXSV"): (1.11, 0.97, 1.24),
    ("MAD", "RASV/EXSV"): (1.10, 0.94, 1.28),
    ("MAD", "EXSV/REAZ"): (1.17, 1.10, 1.26),
}
_NOTES = [
    "The paper has 1,000 series and 30,000 particles. 'error' is our Monte Carlo error. 'distance' is the "
    "gap beyond the paper's rounding, in our error and the paper's together. 'theory' is the ratio that each "
    "likelihood's Fisher information implies at known parameters. TRUE is EXSV's exact filter at the true "
    "parameters, which the paper does not run.",
    "STSV reads the close, RASV the range, RCSV both, and EXSV the whole bar. REAZ is the realised "
    "volatility of 20 returns. RMSD and MAD are the root mean square and the median absolute error.",
    "The ranges of the checks were set with the results known, and only guard against regressions.",
]
_FISHER = (
    "Ours is what the likelihoods' Fisher information implies. We have not found why the paper's is not."
)
_REASONS = {
    "STSV/RASV": _FISHER,
    "RASV/RCSV": _FISHER,
    "RCSV/EXSV": "Given the range and the close, the levels of the extremes say almost nothing more about "
    "sigma, so the paper's gain cannot come from the likelihoods.",
    "RASV/EXSV": _FISHER,
    "EXSV/REAZ": "The paper's table has whole bars trail 20 squared returns, though its text says that they "
    "win, as they do here.",
}
_LEARNING = 1.05  # the factor by which EXSV's error exceeds the theory's, which knows the parameters


def one_series(particles: int, rng: np.random.Generator) -> dict[tuple[str, str], float]:
    """Each method's errors in the filtered sigma. REAZ looks inside the bars, so paths are drawn here."""
    sigma = est.simulate_bars(_TRUTH, _WEEKS, seed=rng)["sigma"].to_numpy()
    steps = _DRIFT / _NODES + sigma[:, None] / math.sqrt(_NODES) * rng.standard_normal((_WEEKS, _NODES))
    paths = np.hstack([np.zeros((_WEEKS, 1)), steps.cumsum(axis=1)])
    opens = 100 * np.exp(paths[:, -1].cumsum() - paths[:, -1])
    moves = {"open": paths[:, 0], "high": paths.max(axis=1), "low": paths.min(axis=1), "close": paths[:, -1]}
    bars = est.read_bars(pd.DataFrame({name: opens * np.exp(move) for name, move in moves.items()}))
    estimates = {"REAZ": np.linalg.norm(np.diff(paths[:, :: _NODES // _SUBSAMPLE]), axis=1)}
    for name in OBSERVED:
        with warnings.catch_warnings(action="ignore", category=est.ConvergenceWarning):  # medians are robust
            fit = paper_model(bars, name).fit(
                "liu-west", rng, particles=particles, priors="ter-horst", anchor=False
            )
        estimates[name] = fit.volatility["filtered"].to_numpy()
    known = est.StochasticVolatility(bars, "ochl", 1, False, False, fixed=_TRUTH | {"mu": _DRIFT}).fit()
    estimates["TRUE"] = known.volatility["filtered"].to_numpy()
    errors = {}
    for name, estimate in estimates.items():
        errors["RMSD", name] = math.sqrt(np.mean((estimate - sigma) ** 2))
        errors["MAD", name] = np.median(np.abs(estimate - sigma))
    return errors


def expected_errors(rng: np.random.Generator) -> dict[str, float]:
    """The steady error in ln(sigma) of a Kalman filter fed with each likelihood's Fisher information."""
    bars = est.read_bars(est.simulate_bars({"sigma": 0.01}, 50_000, restart=True, seed=rng)).moves[:, None]
    sigma, width = 0.01 * np.exp([-0.01, 0, 0.01]), bars.high - bars.low
    logliks = {
        "STSV": stats.norm.logpdf(bars.close, 0, sigma),
        "RASV": fp.range_logpdf(width, sigma),
        "RCSV": fp.range_close_logpdf(bars.close, width, sigma),
        "EXSV": fp.ochl_logpdf(bars.close, bars.low, bars.high, sigma),
    }
    errors = {"REAZ": 1 / math.sqrt(2 * _SUBSAMPLE)}
    for name, loglik in logliks.items():
        information = -np.diff(loglik.mean(axis=0), 2)[0] / 0.01**2
        predicted = solve_discrete_are(_TRUTH["phi"], 1, _TRUTH["tau"] ** 2, 1 / information)[0, 0]
        errors[name] = 1 / math.sqrt(1 / predicted + information)
    return errors | {"TRUE": errors["EXSV"]}


def _check(pair: str, row: pd.Series) -> Check:
    """Ours must be near the theory, which is itself approximate. It may or may not be near the paper."""
    theory = row["theory"] * (_LEARNING if pair == "EXSV/REAZ" else 1)
    slack = 3 * row["error"] + 0.03 * theory
    if pair not in _REASONS:
        return Check(f"RMSD, {pair}, against the theory", row["ours"], theory - slack, theory + slack)
    chance = 3 * row["error"] + 0.005
    known = Difference(_REASONS[pair], theory - slack, theory + slack)
    name = f"RMSD, {pair}, against the paper"
    return Check(name, row["ours"], row["paper"] - chance, row["paper"] + chance, known)


def run(settings: Settings) -> Report:
    count, particles = settings.replications(16, 400), settings.size(2000, 5000)
    found = est.replicate(partial(one_series, particles), count, seed=settings.seed, workers=settings.workers)
    errors, rng, rows = pd.DataFrame(found), np.random.default_rng(settings.seed), {}
    for (measure, pair), published in _PUBLISHED.items():
        first, second = pair.split("/")
        ratios = (errors[measure, first] / errors[measure, second]).to_numpy()
        error = np.median(rng.choice(ratios, (1000, count)), axis=1).std()
        rows[measure, pair] = (*published, *np.quantile(ratios, [0.5, 0.05, 0.95]), error)
    columns = ["paper", "paper 5%", "paper 95%", "ours", "5%", "95%", "error"]
    table = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows), columns)
    table["distance"] = distances(table, count / _THEIR_SERIES, 0.005)
    theory = expected_errors(rng)
    table["theory"] = [theory[pair[:4]] / theory[pair[5:]] for _, pair in rows]
    checks = [_check(str(pair), row) for pair, row in table.xs("RMSD").iterrows()]
    title = f"Median ratio of errors: {count:,} series, {particles:,} particles"
    return Report({title: table.round(3)}, checks, _NOTES)
