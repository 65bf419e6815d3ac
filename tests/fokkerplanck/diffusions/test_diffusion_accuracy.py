"""Bars of diffusions against stored values, closed forms, mpmath and integrals."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import special, stats

import fokkerplanck as fp
import symbolic
from fokkerplanck import diffusions as fd

pytestmark = pytest.mark.filterwarnings("error")

REFERENCE = pd.read_csv(Path(__file__).with_name("diffusion_bars.csv"))
CKLS = (lambda x: 0.8 * (1 - x)), (lambda x: 0.09 * x**2.6)


def assert_close(result, exact, tolerance=1e-9):
    """Within the tolerance, and within the estimated error but for the rounding of the exact value."""
    value, error = result
    size = np.maximum(1, np.abs(exact))
    assert np.isfinite(value).all()
    assert (np.abs(value - exact) <= tolerance * size).all()
    assert (np.abs(value - exact) <= error + 1e-12 * size).all()


def gauss(start, end, count=40):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return start + (end - start) * (1 + nodes) / 2, weights * abs(end - start) / 2


@pytest.mark.parametrize("model", REFERENCE["model"].unique())
def test_the_stored_values_are_met(model):
    rows = REFERENCE[REFERENCE["model"] == model]
    ((p, q, r),) = rows[["p", "q", "r"]].drop_duplicates().to_numpy()
    shape = {"cir": lambda x: x, "ckls": lambda x: x**3, "jacobi": lambda x: x * (1 - x)}.get(
        model, np.ones_like
    )
    drift = (lambda x: p * x * (q**2 - x**2)) if model == "double-well" else (lambda x: p * (q - x))
    bars = rows["open"], rows["close"], rows["low"], rows["high"]
    result = fd.diffusion_ochl_logpdf(*bars, drift, lambda x: r**2 * shape(x), rows["t"], return_error=True)
    assert_close(result, rows["log_density"].to_numpy())


@pytest.mark.parametrize("width", [1e-9, 1e-3, 0.1, 0.5, 1, 2, 5, 30, 1e4])
@pytest.mark.parametrize("mu", [0, -0.7, 40])
def test_constant_coefficients_give_the_brownian_density(width, mu):
    close, low, high = fp.sample_ochl(1.0, size=300, seed=0)
    low[:30], high[20:50] = np.minimum(close, 0)[:30], np.maximum(close, 0)[20:50]
    close[-1], high[-1] = 1e-13, 2e-13
    bar = np.array([close, low, high]) * (width * 0.3 * 2**0.5 / (high - low))
    result = fd.diffusion_ochl_logpdf(0, *bar, mu, 0.09, 2.0, return_error=True)
    assert_close(result, fp.ochl_logpdf(*bar, 0.3, mu, 2.0), 1e-11)


@pytest.mark.parametrize("sigma", [0.01, 0.3, 1.5])
@pytest.mark.parametrize("delta", [None, 0.05, 0.4])
@pytest.mark.parametrize("name", ["ochl", "high_close", "low_close"])
def test_a_geometric_motion_is_a_brownian_one_in_logs(name, delta, sigma):
    close, low, high = fp.sample_ochl(sigma * np.geomspace(0.3, 3, 200), t=0.5, seed=1)
    ends, shortfall = (
        {"low": np.minimum(close, 0), "high": np.maximum(close, 0)},
        (delta or 0) * sigma * 0.5**0.5,
    )
    seen = {
        "low": np.minimum(low + shortfall, ends["low"]),
        "high": np.maximum(high - shortfall, ends["high"]),
    }
    seen = {side: level for side, level in seen.items() if side in name or name == "ochl"}
    prefix, margin = ("censored_", [delta]) if delta else ("", [])
    in_logs = getattr(fp, f"{prefix}{name}_logpdf")(close, *seen.values(), sigma, *margin, 0.1, 0.5)
    jacobian = close + sum(level * (level != ends[side]) for side, level in seen.items())
    model = (lambda x: (0.1 + sigma**2 / 2) * x), (lambda x: (sigma * x) ** 2)
    function = getattr(fd, f"{prefix}diffusion_{name}_logpdf")
    result = function(1, *np.exp([close, *seen.values()]), *model, *margin, 0.5, return_error=True)
    assert_close(result, in_logs - jacobian)


@pytest.mark.parametrize("mu", [0, 3, -3])
def test_a_bar_may_open_and_close_at_any_distance_from_its_one_extreme(mu):
    gap = np.geomspace(1e-14, 1, 43)[:, None]
    close = gap * [-1, 0, 0.5, 1]
    assert_close(
        fd.diffusion_high_close_logpdf(0, close, gap, mu, 1, return_error=True),
        fp.high_close_logpdf(close, gap, 1, mu),
    )
    wall = np.minimum(close, 0)
    assert_close(
        fd.censored_diffusion_low_close_logpdf(0, close, wall, mu, 1, gap, return_error=True),
        fp.censored_low_close_logpdf(close, wall, 1, gap, mu),
    )


@pytest.mark.parametrize("kappa", [1e-3, 0.05, 2, 100])
@pytest.mark.parametrize(("far", "surprise"), [(1, 1), (8, 1), (1, 8), (7, 7)])
def test_the_transition_density_of_an_ornstein_uhlenbeck_process(kappa, far, surprise):
    start, shock = np.random.default_rng(2).uniform(-1.5, 1.5, (2, 60))
    start *= far / np.sqrt(2 * kappa)
    law = stats.norm(start * np.exp(-kappa), np.sqrt(-np.expm1(-2 * kappa) / (2 * kappa)))
    close = law.mean() + surprise * shock * law.std()
    result = fd.diffusion_close_logpdf(start, close, lambda x: -kappa * x, 1.0, return_error=True)
    assert_close(result, law.logpdf(close))


@pytest.mark.parametrize("feller", [0.3, 0.5, 1, 1.5, 30])
@pytest.mark.parametrize("kappa", [0.01, 3])
@pytest.mark.parametrize("domain", [(0, np.inf), (-np.inf, np.inf)])
def test_that_of_a_square_root_process_whether_or_not_it_reaches_zero(feller, kappa, domain):
    rng, variance = np.random.default_rng(3), 2 * kappa / feller
    rate, start = feller / -np.expm1(-kappa), rng.gamma(feller, 1 / feller, 40)
    law = stats.ncx2(2 * feller, 2 * rate * start * np.exp(-kappa), scale=0.5 / rate)
    close, model = law.rvs(random_state=rng), (lambda x: kappa * (1 - x), lambda x: variance * x)
    assert_close(
        fd.diffusion_close_logpdf(start, close, *model, domain=domain, return_error=True), law.logpdf(close)
    )


@pytest.mark.parametrize("feller", [0.02, 0.1, 0.2])
def test_paths_that_crowd_against_zero_keep_the_tolerance(feller):
    start, close = np.exp(np.random.default_rng(5).uniform(-8, 1, (2, 40)))
    rate = 2 * 0.3 / (0.25 * -np.expm1(-0.3))
    law = stats.ncx2(2 * feller, 2 * rate * start * np.exp(-0.3), scale=0.5 / rate)
    model = (lambda x: 0.125 * feller - 0.3 * x), (lambda x: 0.25 * x)
    assert_close(fd.diffusion_close_logpdf(start, close, *model, return_error=True), law.logpdf(close))


@pytest.mark.parametrize(("feller", "limit"), [(0.1, 2e-5), (0.3, 1e-6), (0.5, 1e-7), (1, 1e-9)])
def test_rounding_at_an_edge_away_from_zero_is_limited_and_reported(feller, limit):
    start, close = np.array([0.01, 0.1, 0.5, 0.2]), np.array([0.2, 0.02, 0.4, 0.003])
    rate = 2 * 0.3 / (0.25 * -np.expm1(-0.3))
    exact = stats.ncx2(2 * feller, 2 * rate * start * np.exp(-0.3), scale=0.5 / rate).logpdf(close)
    model = (lambda x: 0.125 * feller - 0.3 * (x + 1)), (lambda x: 0.25 * (x + 1))
    warnings.simplefilter("ignore", fp.ConvergenceWarning)
    assert_close(fd.diffusion_close_logpdf(start - 1, close - 1, *model, return_error=True), exact, limit)


def test_the_error_of_a_narrow_censored_bar_includes_that_of_its_walls():
    start, (close, low, high) = np.linspace(-4, 4, 41), np.array([0.01, -0.02, 0.03])
    levels = start + np.array([[0], [close], [low], [high]])
    exact = fp.censored_ochl_logpdf(close, low, high, 0.8, 0.1) - np.log(np.cosh(levels[1:])).sum(axis=0)
    model = (lambda x: 0.32 * x), (lambda x: 0.64 * (1 + x * x))  # the sinh of a Brownian motion
    assert_close(fd.censored_diffusion_ochl_logpdf(*np.sinh(levels), *model, 0.1, return_error=True), exact)


def test_an_edge_that_cannot_be_left_absorbs():
    close = np.array([1e-4, 0.1, 1, 4])  # Feller's branching diffusion, from 0.5 with variance 2 x
    exact = -0.5 - close + np.log(np.sqrt(0.5 / close) * special.iv(1, 2 * np.sqrt(0.5 * close)))
    assert fd.diffusion_close_logpdf(0.5, close, 0, lambda x: 2 * x) == pytest.approx(exact, abs=1e-8)


def test_a_regular_edge_reflects():
    close = np.array([1e-7, 0.1, 1, 4])
    exact = np.log(stats.norm.pdf(close, 0.3) + stats.norm.pdf(close, -0.3))
    assert_close(fd.diffusion_close_logpdf(0.3, close, 0, 1, domain=(0, np.inf), return_error=True), exact)


def test_long_bars_end_in_the_stationary_law_between_two_edges():
    close = np.array([0.01, 0.4, 0.97])
    value = fd.diffusion_close_logpdf(0.2, close, lambda x: 0.4 - x, lambda x: 0.5 * x * (1 - x), 40)
    assert value == pytest.approx(stats.beta.logpdf(close, 1.6, 2.4), abs=1e-8)


@pytest.mark.parametrize(
    ("bar", "t"), [((0.3, -0.4, -0.9, 0.5), 0.7), ((1.0, 0.2, 0.2, 1.1), 2.0), ((0.0, 0.1, -0.2, 0.4), 0.02)]
)
def test_mpmath_agrees_on_a_model_with_no_closed_form(bar, t):
    x = sympy.Symbol("x")
    model = sympy.sin(3 * x) - 2 * x, 1 + sympy.cos(2 * x) / 2
    exact = float(symbolic.diffusion_ochl_logpdf(*bar, *model, t, digits=12))
    functions = [symbolic.to_callable(part, x) for part in model]
    for tolerance in (1e-3, 1e-6, 1e-9, 1e-11):
        result = fd.diffusion_ochl_logpdf(*bar, *functions, t, tolerance=tolerance, return_error=True)
        assert_close(result, exact, tolerance)


@pytest.mark.parametrize("close", [0.7, 1.15])
def test_the_density_integrates_to_its_marginals(close):
    (lows, low_weights), (highs, high_weights) = gauss(min(close, 1), 0.25), gauss(0, 2.5)
    highs = max(close, 1) * np.exp(highs)
    high_weights *= highs
    joint = np.exp(fd.diffusion_ochl_logpdf(1, close, lows[:, None], highs, *CKLS, 0.5))
    with_high = np.exp(fd.diffusion_high_close_logpdf(1, close, highs, *CKLS, 0.5))
    with_low = np.exp(fd.diffusion_low_close_logpdf(1, close, lows, *CKLS, 0.5))
    assert low_weights @ joint == pytest.approx(with_high, abs=1e-8)
    assert joint @ high_weights == pytest.approx(with_low, abs=1e-8)
    transition = np.exp(fd.diffusion_close_logpdf(1, close, *CKLS, 0.5))
    assert low_weights @ joint @ high_weights == pytest.approx(transition, rel=1e-8)


@pytest.mark.parametrize("side", [1, -1])
def test_a_bar_that_stays_far_from_a_strong_attractor_keeps_its_digits(side):
    """Most of its paths slide a long way towards zero and back, so its transform has no saddle point."""
    extremes, weights = gauss(6.0, -2.0, 80)
    low, high = np.sort(np.broadcast_arrays(side * extremes, side * 6.5), axis=0)
    joint = fd.diffusion_ochl_logpdf(side * 6, side * 6.2, low, high, lambda x: -3 * x, 1)
    marginal = fd.diffusion_high_close_logpdf if side == 1 else fd.diffusion_low_close_logpdf
    result = marginal(side * 6, side * 6.2, side * 6.5, lambda x: -3 * x, 1)
    assert result == pytest.approx(special.logsumexp(joint, b=weights), abs=1e-8)


def test_the_censored_likelihood_and_its_ties_add_up_to_the_transition_density():
    (lows, low_weights), (highs, high_weights) = gauss(1, 0.4), gauss(1.1, 3.5)
    lows, highs = np.append(lows, 1.0), np.append(highs, 1.1)
    low_weights, high_weights = np.append(low_weights, 1), np.append(high_weights, 1)
    joint = np.exp(fd.censored_diffusion_ochl_logpdf(1, 1.1, lows[:, None], highs, *CKLS, 0.2, 0.2))
    with_high = np.exp(fd.censored_diffusion_high_close_logpdf(1, 1.1, highs, *CKLS, 0.2, 0.2))
    assert low_weights @ joint == pytest.approx(with_high, abs=1e-8)
    transition = np.exp(fd.diffusion_close_logpdf(1, 1.1, *CKLS, 0.2))
    assert low_weights @ joint @ high_weights == pytest.approx(transition, rel=1e-8)


def test_a_likelihood_is_smooth_enough_to_difference():
    bar = np.exp(fp.sample_ochl(0.15, size=200, seed=4))
    sigmas = np.linspace(0.13, 0.17, 41)
    for likelihood in (
        lambda *model: fd.censored_diffusion_ochl_logpdf(1, *bar, *model, 0.04),
        lambda *model: fd.diffusion_close_logpdf(1, bar[0], *model),
    ):
        totals = [likelihood(lambda x: 0.1 * (1 - x), lambda x, s=s: s**2 * x**2.6).sum() for s in sigmas]
        assert np.abs(totals - np.polynomial.Chebyshev.fit(sigmas, totals, 14)(sigmas)).max() < 1e-8


@pytest.mark.parametrize("seed", range(12))
def test_a_valid_bar_is_finite_under_any_parameters(seed):
    rng = np.random.default_rng(seed)
    kappa, sigma, gamma = 10 ** rng.uniform(-4, 3), 10 ** rng.uniform(-5, 2), rng.uniform(0, 2.5)
    model = (lambda x: kappa * (1 - x)), (lambda x: sigma**2 * x ** (2 * gamma))
    start, (body, down, up) = 10 ** rng.uniform(-2, 1, 6), 10 ** rng.uniform(-15, 0, (3, 6))
    close = start * np.exp(body * rng.choice([-1, 1], 6))
    low, high = np.minimum(start, close) * np.exp(-down), np.maximum(start, close) * np.exp(up)
    options = {"domain": (0, np.inf), "tolerance": 1e-9 if seed % 2 else np.inf, "return_error": True}
    warnings.simplefilter("ignore", fp.ConvergenceWarning)
    for value, error in (
        fd.diffusion_ochl_logpdf(start, close, low, high, *model, **options),
        fd.diffusion_close_logpdf(start, close, *model, **options),
    ):
        assert np.isfinite(value).all()
        assert (error > 0).all()
