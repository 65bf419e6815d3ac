"""Support, symmetries, special values, and every way of passing an array."""

import inspect
import itertools

import numpy as np
import pandas as pd
import pytest

import fokkerplanck as fp
from fokkerplanck import one_asset
from fokkerplanck.compiled import threads

BAR = {
    "close": 0.25,
    "low": -0.5,
    "high": 0.75,
    "width": 1.25,
    "sigma": 1.5,
    "mu": 0.5,
    "t": 2.0,
    "delta": 0.125,
}
DENSITIES = [getattr(fp, name) for name in one_asset.__all__ if name.endswith("_logpdf")]
every_density = pytest.mark.parametrize("density", DENSITIES)


def names_of(density):
    return list(inspect.signature(density).parameters)


@every_density
def test_finite_for_ranges_from_a_thousandth_to_a_thousand_sigmas(density, awkward_bars, call):
    bars = awkward_bars(20_000, seed=1)
    values = call(density, bars)
    inside = (bars["width"] > np.abs(bars["close"])) & (bars["close"] != 0)
    assert np.isfinite(values if "delta" in names_of(density) else values[inside]).all()
    assert (values < np.inf).all()


def test_derivatives_are_finite_exactly_where_the_density_is(awkward_bars, call):
    value, first, second = call(fp.ochl_logpdf_derivatives, awkward_bars(20_000, seed=2))
    assert np.array_equal(np.isfinite(first), np.isfinite(value))
    assert np.array_equal(np.isnan(second), value == -np.inf)


@every_density
def test_absurd_sizes_give_no_nan(density, call):
    sizes = [0, 1e-300, 1e-60, 1e-9, 1, 1e9, 1e60, 1e300]
    body, upper, lower, sigma, mu, delta = np.array(
        list(itertools.product(*[sizes] * 3, [1e-30, 1, 1e30], [0, -1e9], [0, 1e-9, 50]))
    ).T
    bars = {"close": body, "low": -lower, "high": body + upper, "width": body + upper + lower}
    assert (call(density, bars | {"sigma": sigma, "mu": mu, "delta": delta}) < np.inf).all()


def test_reflection_reversal_and_scaling():
    close, low, high = np.round(np.array(fp.sample_ochl(np.geomspace(0.3, 3, 500), seed=3)) * 2**20) / 2**20
    values = fp.ochl_logpdf(close, low, high, 1.0, 0.3)
    np.testing.assert_allclose(fp.ochl_logpdf(-close, -high, -low, 1.0, -0.3), values, atol=1e-12)
    np.testing.assert_allclose(
        fp.ochl_logpdf(-close, low - close, high - close, 1.0, -0.3), values, atol=1e-12
    )
    rescaled = fp.ochl_logpdf(8 * close, 8 * low, 8 * high, 4.0, 0.6, t=4.0)
    np.testing.assert_allclose(rescaled + 3 * np.log(8), values, atol=1e-12)


@every_density
def test_outside_the_support(density, call):
    outside = {"close": [-np.inf, np.inf], "low": [0.1, np.inf, -np.inf], "high": [-0.1, np.inf, -np.inf]}
    outside |= {"width": [-1.0, np.inf], "sigma": [np.inf], "mu": [np.inf, -np.inf]}
    for name in outside.keys() & names_of(density):
        assert (call(density, BAR | {name: outside[name]}) == -np.inf).all(), name


def test_zeros_on_the_edge_of_the_support():
    assert (fp.ochl_logpdf(0.0, [0.0, -1.0, 0.0, -3.0], [1.0, 0.0, 0.0, 0.0], 1.0) == -np.inf).all()
    assert fp.ochl_logpdf(0.5, -1.0, 0.4, 1.0) == fp.range_close_logpdf(1.0, 1.0, 1.0) == -np.inf
    assert (
        fp.range_logpdf(0.0, 1.0)
        == fp.high_low_logpdf(0.0, 0.0, 1.0)
        == fp.high_close_logpdf(0, 0, 1)
        == -np.inf
    )
    assert np.isfinite(fp.ochl_logpdf(1.0, 0.0, 1.0, 1.0))


def test_without_a_margin_ties_are_impossible_and_the_rest_is_uncensored(call):
    assert (fp.censored_ochl_logpdf(1.0, [0.0, -1.0, 0.0], [2.0, 1.0, 1.0], 1.0, 0.0) == -np.inf).all()
    assert fp.censored_high_close_logpdf(1.0, 1.0, 1.0, 0.0) == -np.inf
    for name in ("ochl", "range_close", "range", "high_close", "low_close"):
        censored = call(getattr(fp, f"censored_{name}_logpdf"), BAR | {"delta": 0.0})
        assert censored == call(getattr(fp, f"{name}_logpdf"), BAR)


@every_density
def test_nan_stays_in_its_own_place(density, call):
    for name in names_of(density):
        np.testing.assert_array_equal(
            call(density, BAR | {name: [np.nan, BAR[name]]}), [np.nan, call(density, BAR)]
        )


@every_density
def test_invalid_parameters(density, call):
    invalid = {
        "sigma": [0.0, [1.0, -1.0], "wide"],
        "t": [0.0, -1.0, np.inf, None],
        "delta": [-0.1, np.inf, 1j],
    }
    for name in invalid.keys() & names_of(density):
        for value in invalid[name]:
            with pytest.raises(ValueError, match=f"^{name} must"):
                call(density, BAR | {name: value})


def test_shapes_that_do_not_broadcast():
    with pytest.raises(ValueError, match=r"\(2,\), \(3,\)"):
        fp.ochl_logpdf([0.1, 0.2], -1.0, [1.0, 2.0, 3.0], 1.0)


@every_density
def test_scalars_empty_arrays_and_other_layouts(density, call):
    assert isinstance(call(density, BAR), np.float64)
    assert call(density, BAR | {"sigma": np.ones((0, 3))}).shape == (0, 3)
    sigma = np.arange(1.0, 13.0).reshape(3, 4)
    expected = call(density, BAR | {"sigma": sigma})
    read_only = np.broadcast_to(sigma, sigma.shape)
    layouts = (
        sigma.astype(int),
        sigma.astype(np.float32),
        sigma.astype(">f8"),
        np.asfortranarray(sigma),
        read_only,
    )
    for layout in (*layouts, np.repeat(sigma, 2, axis=1)[:, ::2], sigma.tolist(), pd.DataFrame(sigma)):
        np.testing.assert_array_equal(call(density, BAR | {"sigma": layout}), expected)


@pytest.mark.parametrize("thread_count", [1, 3])
def test_a_large_grid_equals_its_columns(thread_count, awkward_bars, call, monkeypatch):
    bars = awkward_bars(5000, seed=4)
    factors = np.geomspace(0.1, 10, 41)
    columns = [call(fp.censored_ochl_logpdf, bars | {"sigma": bars["sigma"] * factor}) for factor in factors]
    monkeypatch.setattr(threads, "thread_count", lambda: thread_count)
    grid = {name: column[:, None] for name, column in bars.items()}
    values = call(fp.censored_ochl_logpdf, grid | {"sigma": grid["sigma"] * factors})
    np.testing.assert_allclose(values, np.transpose(columns), rtol=1e-14, atol=1e-14)
