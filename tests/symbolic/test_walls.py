import mpmath
import numpy as np
import pytest
import sympy
from scipy.stats import multivariate_normal

import fokkerplanck as fp
from symbolic import WallDerivative, drift_factor
from symbolic.series import gaussian_tail

BAR = (0.25, -0.5, 0.75, 0.875, 0.375, 1.5)
ORDERS = [(0, 0), (1, 0), (0, 1), (1, 1), (2, 1), (0, 4)]
both_series = pytest.mark.parametrize("series", ["images", "sine"])


@both_series
@pytest.mark.parametrize(("low", "high"), ORDERS)
def test_against_numerical_derivatives_of_the_other_series(low, high, series):
    other = WallDerivative(series="sine" if series == "images" else "images")
    with mpmath.workdps(30):
        expected = mpmath.diff(
            lambda a, b: other.partial_sum(BAR[0], a, b, *BAR[3:], terms=8), BAR[1:3], (low, high)
        )
        assert (
            abs(
                WallDerivative(by_low=low, by_high=high, series=series).partial_sum(*BAR, terms=8) / expected
                - 1
            )
            < 1e-22
        )


@both_series
def test_the_mixed_derivative_is_minus_the_ochl_density(series):
    derivative = WallDerivative(by_low=1, by_high=1, series=series)
    point, expected = dict(zip(derivative.symbols, BAR, strict=True)), -np.exp(fp.ochl_logpdf(*BAR))
    assert float(derivative.expression(terms=5).xreplace(point)) == pytest.approx(expected, rel=1e-11)
    whole = derivative.expression()
    assert float(whole.xreplace({sympy.oo: 5}).doit().xreplace(point)) == pytest.approx(expected, rel=1e-11)
    assert whole.free_symbols == set(derivative.symbols)


@both_series
def test_each_term_solves_the_fokker_planck_equation_with_drift(series):
    close, _, _, sigma, mu, t = WallDerivative.symbols
    q = WallDerivative(series=series).expression(terms=1)
    residual = q.diff(t) + mu * q.diff(close) - sigma**2 / 2 * q.diff(close, 2)
    assert abs(residual.xreplace(dict(zip(WallDerivative.symbols, BAR, strict=True))).evalf()) < 1e-13


@both_series
@pytest.mark.parametrize(("low", "high"), ORDERS)
def test_the_truncation_bound_is_never_violated(low, high, series):
    derivative = WallDerivative(by_low=low, by_high=high, series=series)
    rng = np.random.default_rng([low, high])
    for _ in range(12):
        width = 10 ** rng.uniform(-1.5, 1.5)
        start, end = width * rng.choice([0, 1e-9, *rng.random(4), 1], 2)
        sigma, t = 10 ** rng.uniform(-2, 1), rng.uniform(0.5, 2)
        bar = (
            *np.array([end - start, -start, width - start]) * sigma * t**0.5,
            sigma,
            sigma * rng.normal(),
            t,
        )
        terms = int(rng.integers(0, 6))
        bound = derivative.truncation_bound(*bar, terms=terms)
        with mpmath.workdps(80):
            many = terms + 3 + int(8 / width if series == "images" else 5 * width)
            error = abs(derivative.partial_sum(*bar, terms=many) - derivative.partial_sum(*bar, terms=terms))
        assert error <= bound


@both_series
def test_the_bound_is_sharp_once_the_series_converges(series):
    derivative = WallDerivative(by_low=1, by_high=1, series=series)
    with mpmath.workdps(80):
        error = abs(derivative.partial_sum(*BAR, terms=12) - derivative.partial_sum(*BAR, terms=3))
        assert error <= derivative.truncation_bound(*BAR, terms=3) < 1.01 * error


@pytest.mark.parametrize("step", [1e-3, 0.05, 1.0])
@pytest.mark.parametrize("offset", [-7.0, -0.01, 0.0, 3.0])
@pytest.mark.parametrize("coefficients", [[1], [2, 0, 1], [0, 0, 0, 0, 0, 0, 1]])
def test_the_majorant_covers_a_series_of_one_sign(coefficients, offset, step):
    n = np.arange(2.0, 30 / step)
    exact = np.sum(np.polyval(coefficients[::-1], n) * np.exp(-((offset + n * step) ** 2) / 2))
    assert exact <= gaussian_tail(coefficients, mpmath.mpf(offset), mpmath.mpf(step), 2) < 10 * exact


def test_terms_needed_favours_sines_on_narrow_bars_and_images_on_wide_ones():
    def needed(series, width):
        derivative, bar = WallDerivative(series=series), (0.1 * width, -0.4 * width, 0.6 * width, 1)
        terms = derivative.terms_needed(*bar, tolerance=1e-12)
        assert (
            derivative.truncation_bound(*bar, terms=terms)
            <= 1e-12
            < derivative.truncation_bound(*bar, terms=terms - 1)
        )
        return terms

    assert needed("sine", 0.5) < needed("images", 0.5)
    assert needed("images", 4) < needed("sine", 4)


def test_the_two_asset_drift_factor_shifts_a_correlated_normal():
    close, sigma, mu, t, rho = [0.3, -0.2], [0.8, 1.3], np.array([0.5, 0.1]), 1.5, -0.6
    covariance = t * np.outer(sigma, sigma) * [[1, rho], [rho, 1]]
    drifting, driftless = (multivariate_normal.pdf(close, mean, covariance) for mean in (mu * t, [0, 0]))
    assert float(drift_factor(close, sigma, mu, t, rho=rho)) == pytest.approx(drifting / driftless, rel=1e-13)


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda: WallDerivative(by_low=-1), "by_low"),
        (lambda: WallDerivative(series="cosine"), "series"),
        (lambda: WallDerivative().partial_sum(*BAR, terms=1.5), "terms"),
        (lambda: WallDerivative().truncation_bound(2, -1, 1, 1, terms=1), "enclose"),
        (lambda: WallDerivative().truncation_bound(0, -1, 1, 0, terms=1), "sigma"),
        (lambda: WallDerivative().terms_needed(*BAR, tolerance=0), "tolerance"),
        (lambda: drift_factor(0, 0, 1), "sigma"),
        (lambda: drift_factor([0, 0], [1, 1], [1, 1], rho=1), "rho"),
        (lambda: drift_factor([0, 0], 1, 1), "pairs"),
    ],
)
def test_invalid_arguments(action, cause):
    with pytest.raises(ValueError, match=cause):
        action()
