"""The change of coordinate, the perturbation series, and the mpmath density of a diffusion's bar."""

import mpmath
import pytest
import sympy

import symbolic
from symbolic.perturbation import transfer_coefficients

x, kappa, theta, sigma = sympy.symbols("x kappa theta sigma", positive=True)


def test_an_ornstein_uhlenbeck_process_is_a_harmonic_oscillator():
    change = symbolic.Lamperti(-kappa * x, sigma**2, x)
    assert sympy.simplify(change.potential - (kappa**2 * change.coordinate**2 - kappa) / 2) == 0


def test_a_square_root_process_without_reversion_is_a_bessel_process():
    change, dimension = symbolic.Lamperti(theta, sigma**2 * x, x), 4 * theta / sigma**2
    assert sympy.simplify(change.unit_drift - (dimension - 1) / (2 * change.coordinate)) == 0
    assert (
        sympy.simplify(change.potential - (dimension - 1) * (dimension - 3) / (8 * change.coordinate**2)) == 0
    )


def test_the_generator_becomes_a_schrodinger_operator():
    drift, diffusion, u = kappa * (theta - x), sigma**2 * x**3, sympy.Function("u")(x)
    change = symbolic.Lamperti(drift, diffusion, x)
    weight, slope = sympy.exp(change.exponent), change.coordinate.diff(x)
    psi = weight * u
    schrodinger = (psi.diff(x) / slope).diff(x) / slope / 2 - change.potential * psi
    assert sympy.expand(schrodinger / weight - diffusion * u.diff(x, 2) / 2 - drift * u.diff(x)) == 0


def test_the_perturbation_series_converges_to_airy_functions():
    z, v = mpmath.mpf(3), mpmath.mpf(1) / 8
    etas = [
        mpmath.sqrt(mpmath.pi / 2) * mpmath.besseli(m + 0.5, z**0.5) / z ** (m / 2 + 0.25)
        for m in range(-1, 12)
    ]
    rate = mpmath.cbrt(2 * v)
    start, end = (z - v) / rate**2, (z + v) / rate**2
    exact = (
        mpmath.pi
        / rate
        * (mpmath.airyai(start) * mpmath.airybi(end) - mpmath.airybi(start) * mpmath.airyai(end))
    )
    for order, error in ((0, 1e-5), (2, 1e-11)):
        upper = transfer_coefficients([sympy.Rational(1, 8)], order)[1]
        assert error / 100 < abs(mpmath.fdot(map(float, upper), etas) - exact) < error


def test_the_density_has_the_digits_asked_for():
    with mpmath.workdps(40):
        close, low, high = map(mpmath.mpf, ("0.1", "-0.2", "0.25"))
        exact = symbolic.precise.ochl_logpdf(close, low, high, 0.5, -0.125, 0.5) - close - low - high
        value = symbolic.diffusion_ochl_logpdf(1, *map(mpmath.exp, (close, low, high)), 0, x**2 / 4, 0.5)
        assert abs(value - exact) < 1e-20


def test_bad_input_is_refused():
    assert symbolic.diffusion_ochl_logpdf(0, 2, -1, 1, 0, 1) == -mpmath.inf
    with pytest.raises(ValueError, match="one symbol"):
        symbolic.diffusion_ochl_logpdf(0, 0.5, -1, 1, -kappa * x, 1)
    with pytest.raises(ValueError, match="diffusion must be positive"):
        symbolic.diffusion_ochl_logpdf(0, 0.5, -1, 1, 0, x)
    with pytest.raises(ValueError, match="diffusion must be positive"):
        symbolic.Lamperti(0, -sigma, x)
