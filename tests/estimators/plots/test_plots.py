import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import estimators as est


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def model():
    bars = est.simulate_bars({"alpha": -4.5, "phi": 0.9, "tau": 0.2}, 150, seed=1)
    bars.index = pd.bdate_range("2020-01-01", periods=150, tz="Asia/Tokyo")
    bars = est.read_bars(bars, "A$1_$", bars_per_year=256)
    return est.StochasticVolatility(bars, factors=1, leverage=False, discrete=False)


def test_the_path_is_drawn_annualised_on_the_given_axes(model):
    fit, ax = model.fit(), pyplot.subplots()[1]
    assert fit.plot(ax) is ax
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 1600 * fit.volatility["smoothed"])
    assert "annualised" in ax.get_ylabel()
    ax.figure.canvas.draw()


def test_the_forecast_and_the_residuals_are_those_of_the_fit(model):
    fit = model.fit()
    np.testing.assert_allclose(
        fit.plot_forecast(7).lines[1].get_ydata(), 1600 * fit.forecast(7)["open_to_close"]
    )
    np.testing.assert_allclose(fit.plot_residuals()[0].lines[0].get_ydata(), fit.residuals)
    with pytest.raises(est.InputError, match="needs 3 axes"):
        fit.plot_residuals(pyplot.subplots(2)[1])


def test_learning_has_a_panel_for_each_parameter(model):
    fit = model.fit("liu-west", seed=1, particles=2000)
    for ax, name in zip(fit.plot_learning(), fit.params.index, strict=True):
        np.testing.assert_allclose(ax.lines[0].get_ydata(), fit.parameter_paths[name])


@pytest.mark.filterwarnings("ignore::estimators.ConvergenceWarning")
def test_chains_have_a_line_each(model):
    fit = model.fit("mcmc", seed=1, chains=2, draws=50, warmup=50)
    np.testing.assert_allclose(fit.plot_chains()[1].lines[1].get_ydata(), fit.draws["phi"].to_numpy()[50:])


def test_a_notebook_gets_the_summary_as_escaped_html(model):
    fit = est.StochasticVolatility(est.read_bars(model.bars.to_frame(), "<b>"), factors=1).fit()
    assert "&lt;b&gt;" in fit._repr_html_()
    assert repr(fit) == repr(fit.summary()) == str(fit.summary())
