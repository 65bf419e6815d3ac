import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimators.numerics.liu_west import collapses, moments, rejuvenate, transport
from estimators.numerics.particles import (
    Cloud,
    Extinct,
    Weights,
    advance,
    mean_and_quantiles,
    paired_normals,
    resumed,
    state_of,
    stream_of,
    systematic,
)


def test_normals_are_normal_independent_and_paired():
    normals = paired_normals(stream_of(0), 2, 100_001)
    assert normals.shape == (2, 100_001)
    assert np.array_equal(normals[:, :-1:2], -normals[:, 1::2])
    first, second = normals[:, ::2]
    assert min(stats.kstest(row, "norm").pvalue for row in (first, second)) > 0.01
    assert stats.kstest(first**2 + second**2, "chi2", (2,)).pvalue > 0.01


def test_a_stream_goes_on_from_its_state():
    stream = stream_of(np.random.default_rng(3))
    stream.random(5)
    assert np.array_equal(resumed(state_of(stream)).random(9), stream.random(9))


def test_resampling_is_unbiased_and_never_picks_a_weight_of_zero():
    weights = np.array([0, 0.31, 0, 0.02, 0.4, 0.27, 0])
    counts = np.array(
        [np.bincount(systematic(weights, u), minlength=7) for u in np.linspace(0, 1 - 1e-16, 2001)]
    )
    assert np.abs(counts - 7 * weights).max() < 1
    assert counts.mean(axis=0) == pytest.approx(7 * weights, abs=2e-3)
    assert not counts[:, weights == 0].any()


def test_weights_survive_extreme_factors_but_not_all_zeros():
    weights, log_mean = Weights.equal(4).times(np.array([-5000, -5000 + np.log(3), -np.inf, -np.inf]))
    assert weights.values == pytest.approx([0.25, 0.75, 0, 0])
    assert (log_mean, weights.effective_size) == pytest.approx((-5000, 1.6))
    with pytest.raises(Extinct):
        weights.times(np.array([-np.inf, -np.inf, 0, 0]))


def test_quantiles_match_a_sort():
    rng = np.random.default_rng(0)
    values, weights = rng.gamma(3, size=20_000), rng.dirichlet(np.ones(20_000))
    exact = np.quantile(values, [0.05, 0.95], weights=weights, method="inverted_cdf")
    assert mean_and_quantiles(values, weights, (0.05, 0.95)) == pytest.approx(
        [values @ weights, *exact], abs=0.017
    )
    assert mean_and_quantiles(np.full(4, 2.0), np.full(4, 0.25), (0.05, 0.95)) == (2, 2, 2)


def test_the_kernel_keeps_the_joint_moments_of_states_and_parameters():
    rng = np.random.default_rng(1)
    scales = np.array([[1], [1e-6], [50]])
    joint = (
        scales * rng.multivariate_normal([1, 2, 3], [[1, 0.6, 0.3], [0.6, 1, 0.5], [0.3, 0.5, 1]], 100_000).T
    )
    cloud = Cloud(joint[:1], joint[1:], Weights.equal(100_000), bars_unmoved=3, has_copies=True)
    moved = rejuvenate(cloud, 0.8, rng)
    after = np.vstack([moved.states, moved.unconstrained]) / scales
    assert after.mean(axis=1) == pytest.approx((joint / scales).mean(axis=1))
    assert np.cov(after) == pytest.approx(np.cov(joint / scales), abs=0.02)
    assert np.corrcoef(after[1], joint[1])[0, 1] == pytest.approx((1.4 / 1.6) ** 3, abs=0.01)


def test_transport_revives_a_collapsed_cloud():
    rng = np.random.default_rng(2)
    line = np.outer([1, 2], rng.normal(size=50_000))
    target = np.array([[2, -0.5], [-0.5, 1]])
    mean, covariance = moments(
        transport(Cloud(line[:1], line, Weights.equal(50_000)), np.array([3, 4]), target, rng)
    )
    assert mean == pytest.approx([3, 4])
    assert covariance == pytest.approx(target, abs=0.04)


def test_a_bootstrap_filter_finds_the_likelihood_of_a_gaussian_random_walk():
    class Walk:
        def __init__(self, cloud, seen):
            self.states, self.seen, self.log_lookahead = cloud.states, seen, np.zeros(20_000)

        def draw(self, ancestors, rng):
            states = (self.states if ancestors is None else self.states[:, ancestors]) + paired_normals(
                rng, 1, 20_000
            )
            return states, stats.norm.logpdf(self.seen, states[0])

    times = np.arange(1, 21)
    law = stats.multivariate_normal(cov=np.minimum.outer(times, times) + np.eye(20), seed=0)
    series, rng, total = law.rvs(), stream_of(0), 0.0
    cloud = Cloud(np.zeros((1, 20_000)), np.empty((0, 20_000)), Weights.equal(20_000))
    for seen in series:
        cloud, step = advance(cloud, Walk(cloud, seen), rng)
        total += step.log_evidence
    assert total == pytest.approx(law.logpdf(series), abs=0.12)


def test_a_collapse_names_the_worst_bar():
    sizes = pd.Series([900, 12.0, 1.5, 700], pd.date_range("2020-03-10", periods=4))
    assert "bar 3 (2020-03-12)" in collapses(sizes, 1000, 2)[0]
    assert collapses(sizes + 50, 1000, 2) == ()


def test_quantiles_survive_a_heavy_tail():
    values = np.append(stats.norm.ppf((np.arange(9999) + 0.5) / 9999), 1e30)
    _, lower, upper = mean_and_quantiles(values, np.full(10_000, 1e-4), (0.05, 0.95))
    assert (lower, upper) == pytest.approx((-1.645, 1.645), abs=0.02)
