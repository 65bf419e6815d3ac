import csv
from pathlib import Path

import mpmath
import pytest

from symbolic import precise

with (Path(__file__).parents[1] / "fokkerplanck" / "one_asset" / "one_asset.csv").open() as file:
    ROWS = list(csv.DictReader(file))


@pytest.mark.parametrize("row", ROWS[::7], ids=lambda row: f"{row['density']}-{row['kind']}")
def test_reference_rows_beyond_double_precision(row):
    close, low, high, mu, sigma = (float(row[name]) for name in ("close", "low", "high", "mu", "sigma"))
    with mpmath.workdps(40):
        width = mpmath.mpf(high) - low
        arguments = {
            "ochl": (close, low, high, sigma, mu),
            "range_close": (close, width, sigma, mu),
            "high_low": (low, high, sigma, mu),
            "range": (width, sigma),
        }[row["density"]]
        value = getattr(precise, f"{row['density']}_logpdf")(*arguments, digits=20)
        assert abs(value - mpmath.mpf(row["log_density"])) < 1e-18 * max(1, abs(value))


@pytest.mark.parametrize("width", ["0.4", "3"])
def test_a_hundred_digits_of_the_range_density(width):
    value = precise.range_logpdf(width, 1, digits=100)
    with mpmath.workdps(150):
        series = 8 * mpmath.fsum(
            (-1) ** (n - 1) * n**2 * mpmath.npdf(n * mpmath.mpf(width)) for n in range(1, 80)
        )
        assert abs(value - mpmath.log(series)) < 1e-99


@pytest.mark.parametrize("high", [0.5, 2.0])
def test_the_high_and_low_against_quadrature(high):
    with mpmath.workdps(25):
        nodes = mpmath.calculus.quadrature.GaussLegendre(mpmath.mp).get_nodes(0, high, 4, mpmath.mp.prec)
        total = mpmath.fsum(
            w * mpmath.exp(precise.ochl_logpdf(y, 0, high, 1, -0.7, digits=22)) for y, w in nodes
        )
        assert abs(mpmath.log(total) - precise.high_low_logpdf(0, high, 1, -0.7)) < 1e-18


def test_conventions():
    before = mpmath.mp.prec
    assert precise.ochl_logpdf(1, -1, 0.5, 1) == precise.ochl_logpdf(0, 0, 1, 1) == -mpmath.inf
    assert mpmath.isnan(precise.range_logpdf(float("nan"), 1))
    assert mpmath.mp.prec == before
    with pytest.raises(ValueError, match="sigma"):
        precise.range_logpdf(1, 0)
    with pytest.raises(ValueError, match="delta"):
        precise.censored_range_logpdf(1, 1, -1)
