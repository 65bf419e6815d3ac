import numpy as np
import pytest
from scipy import stats

from estimators.numerics import banded
from estimators.numerics.banded import BandedGaussian
from estimators.numerics.mixture import StudentMixture

BARS, SIZE = 6, 12


@pytest.fixture
def law():
    """A banded law, with its dense mean and covariance."""
    rng = np.random.default_rng(0)
    rows, targets = rng.standard_normal((3, 1, SIZE)), rng.standard_normal((1, SIZE))
    dense = sum(np.diag(rows[d, 0, d:], -d) for d in range(3))
    bands, linear = np.zeros_like(rows), np.zeros_like(targets)
    bands[0] = 1
    banded.add_squares(bands, linear, rows, targets)
    covariance = np.linalg.inv(np.eye(SIZE) + dense.T @ dense)
    return BandedGaussian(bands, linear), covariance @ dense.T @ targets[0], covariance


def moments(gaussian, columns=range(SIZE)):
    mean = gaussian.colour(np.zeros((1, BARS, 2))).ravel()
    root = np.array([gaussian.colour(np.eye(SIZE)[i].reshape(1, BARS, 2)).ravel() - mean for i in columns])
    return mean, root.T @ root


def test_banded_law_is_the_dense_one(law):
    gaussian, mean, covariance = law
    np.testing.assert_allclose(moments(gaussian)[0], mean, atol=1e-12)
    np.testing.assert_allclose(moments(gaussian)[1], covariance, atol=1e-12)
    assert gaussian.log_jacobian()[0] == pytest.approx(np.linalg.slogdet(covariance)[1] / 2)
    sums = np.kron(np.eye(BARS), [1, 1])
    expected = np.diag(covariance)[1::2], np.diag(sums @ covariance @ sums.T)
    np.testing.assert_allclose(np.square(gaussian.spreads(2)), expected)
    z = np.random.default_rng(1).standard_normal((1, BARS, 2))
    np.testing.assert_allclose(gaussian.whiten(gaussian.colour(z)), z)


def test_knots_give_the_conditional_law(law):
    gaussian, mean, covariance = law
    path, held = np.random.default_rng(2).standard_normal((1, BARS, 2)), [0, 1, 6, 7]
    gain = covariance[:, held] @ np.linalg.inv(covariance[np.ix_(held, held)])
    found = moments(gaussian.given(path, np.array([0, 3])), np.setdiff1d(range(SIZE), held))
    np.testing.assert_allclose(found[0], mean + gain @ (path.ravel() - mean)[held], atol=1e-12)
    np.testing.assert_allclose(found[1], covariance - gain @ covariance[held], atol=1e-12)


def test_a_fitted_proposal_draws_from_its_own_density_and_follows_a_bend():
    rng = np.random.default_rng(3)
    x = rng.standard_normal(2000)
    banana = np.column_stack([x, x**2 + rng.standard_normal(2000)])
    plain = StudentMixture.around(banana.mean(axis=0), np.cov(banana.T))
    fitted = plain.refitted(banana)
    points = fitted.draw(40_000, rng)
    target = stats.norm.logpdf(points[:, 0]) + stats.norm.logpdf(points[:, 1] - points[:, 0] ** 2)
    assert np.exp(target - fitted.logpdf(points)).mean() == pytest.approx(1, abs=0.015)
    assert fitted.logpdf(banana).mean() > plain.logpdf(banana).mean() + 0.3
