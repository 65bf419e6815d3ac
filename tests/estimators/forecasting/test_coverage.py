import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from estimators.forecasting.evaluation import coverage_tests, residual_tests


def test_the_ratios_are_those_of_scipys_g_tests():
    exceeded = np.random.default_rng(0).random(1000) < 0.07
    found = coverage_tests(exceeded, 0.05)
    counts = [exceeded.sum(), (~exceeded).sum()]
    assert found["p_rate"] == pytest.approx(stats.power_divergence(counts, [50, 950], lambda_=0).pvalue)
    pairs = pd.crosstab(exceeded[:-1], exceeded[1:])
    assert found["p_independence"] == pytest.approx(stats.chi2_contingency(pairs, False, 0).pvalue)


def test_a_cluster_at_the_right_rate_fails_independence_alone():
    found = coverage_tests(np.arange(1000) // 50 == 7, 0.05)
    assert found["p_rate"] > 0.99
    assert found["p_independence"] < 1e-10


def test_residual_tests_match_statsmodels_and_see_fat_tails():
    scores = np.random.default_rng(1).standard_t(5, 2000)
    table = residual_tests(pd.Series(scores), 10)
    expected = acorr_ljungbox(scores, [10]).iloc[0]
    np.testing.assert_allclose(table.loc["Ljung-Box of residuals", ["statistic", "p_value"]], expected)
    assert table.loc["kurtosis", "statistic"] == pytest.approx(stats.kurtosis(scores, fisher=False))
    assert table.loc["kurtosis", "p_value"] < 1e-6
