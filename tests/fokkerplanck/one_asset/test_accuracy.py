from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fokkerplanck as fp
from fokkerplanck.one_asset import ordinary
from fokkerplanck.one_asset.generated import no_tie, one_tie, two_ties
from symbolic import precise

REFERENCE = pd.read_csv(Path(__file__).with_name("one_asset.csv"), dtype=str)


def assert_close(actual, expected, tolerance):
    """The error is measured against max(1, |expected|), and what is not finite must match exactly."""
    actual, expected = np.asarray(actual), np.asarray(expected, dtype=float)
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(actual[~finite], expected[~finite])
    assert (
        np.max(np.abs(actual[finite] - expected[finite]) / np.maximum(1, np.abs(expected[finite])))
        < tolerance
    )


@pytest.mark.parametrize(
    ("density", "kind"), sorted(set(zip(REFERENCE.density, REFERENCE.kind, strict=True)))
)
def test_reference_rows(density, kind, call):
    rows = REFERENCE[(REFERENCE.density == density) & (REFERENCE.kind == kind)]
    columns = {name: np.array([float(text) for text in rows[name]]) for name in rows.columns[2:]}
    columns["width"] = columns["high"] - columns["low"]
    assert_close(call(getattr(fp, f"{density}_logpdf"), columns), columns["log_density"], 1e-13)


@pytest.mark.parametrize("name", precise.__all__)
def test_awkward_bars_against_mpmath(name, awkward_bars, call):
    size = 12 if name == "ochl_logpdf_derivatives" else 60
    bars = awkward_bars(size, seed=len(name))
    rows = [{key: column[i] for key, column in bars.items()} for i in range(size)]
    expected = [call(getattr(precise, name), row, digits=16) for row in rows]
    assert_close(np.transpose(call(getattr(fp, name), bars)), expected, 1e-12)


@pytest.mark.parametrize("distance", [1e-20, 1e-100, 1e-280])
@pytest.mark.parametrize("width", [0.5, 1.8, 1.9, 30.0])
def test_relative_accuracy_survives_at_the_corner(distance, width):
    bar = distance / 3, -width, distance
    assert_close([fp.ochl_logpdf(*bar, 1.0)], [precise.ochl_logpdf(*bar, 1.0, digits=16)], 1e-14)


@pytest.mark.parametrize(
    ("law", "shape"),
    [(no_tie, (0.2, -0.5, 0.5)), (one_tie, (0.01, -0.99, 0.01)), (two_ties, (1.0, 0.0, 1.0))],
)
@pytest.mark.parametrize("delta", [1e-6, 0.05, 0.5])
def test_no_step_where_the_series_changes(law, shape, delta):
    sigma = (1 + np.linspace(-1e-8, 1e-8, 101)) / (law.SWITCH - 2 * delta)
    values = fp.censored_ochl_logpdf(*shape, sigma, delta)
    assert np.abs(np.diff(values, 2)).max() < 1e-13


def test_derivatives_match_differences_of_the_density():
    bars = fp.sample_ochl(np.geomspace(0.2, 5, 200), seed=0)
    value, first, second = fp.ochl_logpdf_derivatives(*bars, 1.0, mu=0.4, t=0.7)
    step = 1e-4
    below, middle, above = (fp.ochl_logpdf(*bars, np.exp(move), mu=0.4, t=0.7) for move in (-step, 0, step))
    assert_close(value, middle, 1e-13)
    assert_close(first, (above - below) / (2 * step), 1e-6)
    assert_close(second, (above - 2 * middle + below) / step**2, 1e-5)


def test_the_formula_for_ordinary_bars_matches_the_general_series():
    """The bars crowd where it is weakest: near its least width, and near the corner."""
    rng = np.random.default_rng(0)
    shares = rng.dirichlet([0.5, 0.5, 1.0], 300_000).T
    body, near, far = shares * (0.7 + np.exp(rng.normal(-1, 1.5, shares.shape[1])))
    bar = body, -near, body + far
    assert_close(fp.ochl_logpdf(*bar, 1.0, mu=0.3), fp.censored_ochl_logpdf(*bar, 1.0, 0.0, mu=0.3), 4e-14)


@pytest.mark.parametrize("shape", [(0.2, -0.5, 0.5), (0.999, -0.0005, 0.9995), (0.05, -0.9, 0.1)])
def test_no_step_where_ordinary_bars_end(shape):
    sigma = (1 + np.linspace(-1e-9, 1e-9, 101)) / ordinary.NARROWEST
    assert np.abs(np.diff(fp.ochl_logpdf(*shape, sigma), 2)).max() < 1e-13
