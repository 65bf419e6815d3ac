import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import estimators as est


@pytest.fixture(scope="module")
def fit():
    return est.ConstantVolatility(
        est.simulate_bars({"sigma": 0.01, "mu": 0.001}, 500, seed=0), drift=True
    ).fit()


@pytest.mark.parametrize(("horizon", "within"), [(1, 0.002), (10, 0.03)])
def test_its_risk_is_that_of_a_normal_law(fit, horizon, within):
    mean, sd = horizon * fit.params["mu"], np.sqrt(horizon) * fit.params["sigma"]
    z = stats.norm.isf(0.05)
    expected = [sd * z - mean, sd * stats.norm.pdf(z) / 0.05 - mean]
    assert fit.risk(0.05, horizon=horizon).loc["open_to_close", 0.05].tolist() == pytest.approx(
        expected, rel=within
    )


def test_its_residuals_are_the_standardised_returns(fit):
    expected = (fit.model.moves.close - fit.params["mu"]) / fit.params["sigma"]
    np.testing.assert_allclose(fit.residuals, expected, atol=1e-9)
    assert fit.diagnose()["p_value"].min() > 0.01


def test_a_moving_volatility_shows_in_them():
    bars = est.simulate_bars({"alpha": -4.6, "phi": 0.97, "tau": 0.15}, 1000, seed=0)
    assert est.ConstantVolatility(bars).fit().diagnose().at["Ljung-Box of squares", "p_value"] < 1e-6


def test_it_has_the_pictures_of_any_fit(fit):
    assert len(fit.plot_residuals()) == 3
    assert np.ptp(fit.plot_forecast(5).lines[1].get_ydata()) == 0
    pyplot.close("all")
