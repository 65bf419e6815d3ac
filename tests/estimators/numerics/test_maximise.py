import numpy as np
import pytest
from scipy import stats

from estimators import Parameter
from estimators.numerics.differences import by_differences
from estimators.numerics.maximise import maximise

SAMPLE = np.random.default_rng(0).normal(3.0, 0.5, 400)


def climb(loglik, *parameters, **options):
    return maximise(by_differences(loglik, parameters), parameters, **options)


def normal(v):
    return stats.norm.logpdf(SAMPLE, v["mean"], v["sd"]).sum()


def test_a_normal_sample_gives_its_closed_form():
    found = climb(normal, Parameter("mean", 0.0), Parameter("sd", 5.0, lower=0), tolerance=1e-8)
    assert not found.problems
    assert found.values == pytest.approx({"mean": SAMPLE.mean(), "sd": SAMPLE.std()}, abs=1e-5)
    np.testing.assert_allclose(np.diag(found.covariance), SAMPLE.var() / np.array([400, 800]), rtol=2e-3)


def test_a_maximum_on_a_closed_bound_converges_without_a_standard_error():
    edge = Parameter("edge", 0.5, lower=0, closed=True, search=(0, 3))
    found = climb(lambda v: -50 * v["edge"] - 8 * (v["x"] - 1) ** 2, edge, Parameter("x", 0.0))
    assert not found.problems
    assert found.values["edge"] < 1e-4
    assert np.isnan(found.covariance.loc["edge", "edge"])
    assert found.covariance.loc["x", "x"] == pytest.approx(1 / 16, rel=1e-3)
    assert "edge is at its limit of 0" in found.remarks[0]


@pytest.mark.parametrize(("given", "start", "used"), [(103, 0.0, 103), (110, 0.0, 100), (103, 0.99, 100)])
def test_a_given_curvature_is_kept_only_if_a_long_step_bears_it_out(given, start, used):
    options = {"information": np.array([[float(given)]]), "first_step": 15, "keep_within": 0.05}
    found = climb(lambda v: -50 * (v["x"] - 1) ** 2, Parameter("x", start), **options)
    assert found.values["x"] == pytest.approx(1, abs=0.005)
    assert found.covariance.loc["x", "x"] == pytest.approx(1 / used, rel=1e-3)


def test_a_start_on_a_saddle_is_left():
    found = climb(lambda v: -10 * (v["x"] ** 2 - 1) ** 2, Parameter("x", 0.0))
    assert abs(found.values["x"]) == pytest.approx(1, abs=0.01)


def test_a_flat_direction_is_named():
    found = climb(lambda v: -(v["x"] ** 2), Parameter("x", 1.0), Parameter("idle", 0.0))
    assert found.remarks == ("these data do not determine idle",)


def test_a_runaway_and_an_early_stop_are_problems():
    assert (
        "ran up to its limit"
        in climb(lambda v: 9 * v["x"], Parameter("x", 1.0, lower=0, search=(0.1, 5))).problems[0]
    )
    stopped = climb(normal, Parameter("mean", 0.0), Parameter("sd", 5.0, lower=0), max_iterations=1)
    assert "still rising" in stopped.problems[0]


@pytest.mark.parametrize("bounds", [{}, {"lower": -2}, {"upper": 4}, {"lower": -2, "upper": 4}])
def test_the_map_to_the_real_line_has_its_stated_inverse_and_slope(bounds):
    parameter, real = Parameter("x", 0.0, scale=3, **bounds), np.linspace(-3, 3, 7)
    np.testing.assert_allclose(parameter.to_real(parameter.from_real(real)), real, atol=1e-12)
    slope = (parameter.from_real(real + 1e-6) - parameter.from_real(real - 1e-6)) / 2e-6
    np.testing.assert_allclose(np.exp(parameter.log_slope(real)), slope, rtol=1e-7)
