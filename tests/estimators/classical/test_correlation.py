import numpy as np
import pandas as pd
import pytest

import estimators as est
from estimators.workflows.classical.correlation import mean_product_of_highs
from estimators.workflows.classical.matrix import nearest_correlation


def pair(rho, count, seed=0):
    return est.simulate_pair({"sigma1": 0.01, "sigma2": 0.03, "rho": rho}, count, seed=seed, restart=True)


def test_the_mean_product_of_highs_has_its_known_values():
    found = mean_product_of_highs(np.array([-1.5707, 0, 1.5707]))
    np.testing.assert_allclose(found, [2 * np.log(2) - 1, 2 / np.pi, 1], atol=1e-6)


@pytest.mark.parametrize("rho", [-0.6, 0.9])
def test_rogers_zhou_is_consistent(rho):
    assert est.classical_correlation(*pair(rho, 30_000)) == pytest.approx(rho, abs=0.012 * (1 - rho**2))


def test_rogers_zhou_nearly_halves_the_variance_at_zero():
    a, b = pair(0.0, 40_000)
    ours, closes = (est.classical_correlation(a, b, method, window=40) for method in ("rogers-zhou", "close"))
    assert ours.var() / closes.var() == pytest.approx(0.57, abs=0.06)
    assert closes[:39].isna().all()
    x, y = (np.log(frame.close / frame.open)[60:100] for frame in (a, b))
    assert closes[99] == pytest.approx(x @ y / np.sqrt((x @ x) * (y @ y)))


def test_rogers_zhou_needs_extremes():
    a, b = pair(0.5, 50)
    with pytest.raises(est.InputError, match="prices that 'rogers-zhou' needs"):
        est.classical_correlation(a, b.assign(high=np.nan, low=np.nan))


def test_the_nearest_correlation_matrix_is_that_of_highams_example():
    found = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    np.testing.assert_allclose(found[0], [1, 0.7607, 0.1573], atol=1e-4)


@pytest.mark.parametrize("method", ["mle", "rogers-zhou", "close"])
def test_pairs_that_contradict_each_other_still_give_a_valid_matrix(method):
    (a1, b1), (b2, c2), (a3, c3) = pair(0.9, 50, 1), pair(0.9, 50, 2), pair(-0.9, 50, 3)
    parts = {"a": (a1, a1 * np.nan, a3), "b": (b1, b2, b1 * np.nan), "c": (c2 * np.nan, c2, c3)}
    series = {
        name: pd.concat(frames).set_axis(pd.bdate_range("2020", periods=150))
        for name, frames in parts.items()
    }
    matrix = est.covariance_matrix(series, method)
    assert list(matrix) == ["a", "b", "c"] and matrix.attrs["adjustment"] > 0.1
    assert np.linalg.eigvalsh(matrix)[0] > -1e-15
    np.testing.assert_allclose(
        np.sqrt(matrix.loc[["a", "c"], ["a", "c"]].values.diagonal()), [0.01, 0.03], rtol=0.2
    )


def test_a_valid_matrix_is_left_alone():
    a, b = pair(0.5, 100)
    matrix = est.covariance_matrix([a, b], "close", annualise=252)
    returns = np.log([a.close / a.open, b.close / b.open])
    np.testing.assert_allclose(matrix, 252 * returns @ returns.T / 100, rtol=1e-4)
    with pytest.raises(est.InputError, match="0 and 2: the two series are the same"):
        est.covariance_matrix([a, b, a], "close")
