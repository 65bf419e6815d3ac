import numpy as np
import pytest
from scipy import stats

from estimators import InputError, read_bars
from estimators.components.dynamics import Autoregression
from estimators.simulation.bars import simulate_bars

SV = {"alpha": -4.6, "phi": 0.9, "tau": 0.2, "rho": -0.6}


def moves(frame):
    return (np.log(frame[name] / frame["open"]).to_numpy() for name in ("close", "low", "high"))


def test_continuous_bars_have_the_moments_of_the_log_range():
    frame = simulate_bars({"sigma": 0.01}, 40_000, seed=1)
    _, low, high = moves(frame)
    log_range = np.log((high - low) / 0.01)
    assert log_range.mean() == pytest.approx(0.425676, abs=0.005)
    assert log_range.std() == pytest.approx(0.286672, abs=0.004)
    assert len(read_bars(frame)) == 40_000


@pytest.mark.parametrize("trades", [1, 10, 50])
def test_highs_follow_the_laws_of_a_random_walk(trades):
    frame = simulate_bars({"sigma": 0.01}, 40_000, trades=trades, seed=2)
    _, _, high = moves(frame)
    spitzer = np.sum(np.arange(1, trades + 1) ** -0.5) / np.sqrt(2 * np.pi * trades)
    sparre_andersen = stats.binom.pmf(trades, 2 * trades, 0.5)
    assert high.mean() / 0.01 == pytest.approx(spitzer, abs=0.01)
    assert (high == 0).mean() == pytest.approx(sparre_andersen, abs=0.008)
    assert np.array_equal(frame["open"][1:], frame["close"][:-1])


@pytest.mark.parametrize("trades", [None, 5])
@pytest.mark.parametrize("dynamics", [None, Autoregression()])
def test_shocks_recovered_by_the_models_own_equation_are_standard_normal(trades, dynamics):
    count, params = 4000, SV | {"omega": 0.4, "mu": 0.01}
    lengths = np.random.default_rng(0).choice([0.5, 1, 3], count)
    frame = simulate_bars(params, count, trades=trades, lengths=lengths, dynamics=dynamics, seed=3)
    close, _, _ = moves(frame)
    h, surprise = frame["h"].to_numpy(), (close - 0.01 * lengths) / np.sqrt(lengths)
    decay = 0.9 ** lengths[:-1]
    shock = (h[1:] + 4.6 - decay * (h[:-1] + 4.6)) / (0.2 * np.sqrt((1 - decay**2) / 0.19))
    z = (shock + 0.6 * (surprise * np.exp(-h))[:-1]) / 0.8
    for draws in (z, surprise / frame["sigma"], (np.log(frame["sigma"]) - h) / 0.4):
        assert stats.kstest(draws, "norm").pvalue > 0.001
    assert abs(np.corrcoef(z, surprise[:-1])[0, 1]) < 0.05


def test_same_day_timing_ties_a_return_to_its_own_shock():
    frame = simulate_bars(SV, 20_000, timing="same-day", seed=4)
    returns, h = next(moves(frame)) / frame["sigma"].to_numpy(), frame["h"].to_numpy()
    shock = h[1:] - 0.9 * h[:-1]
    assert np.corrcoef(shock, returns[1:])[0, 1] == pytest.approx(-0.6, abs=0.02)
    assert np.corrcoef(shock, returns[:-1])[0, 1] == pytest.approx(0, abs=0.03)


def test_second_autoregression():
    frame = simulate_bars(SV | {"phi2": 0.5, "tau2": 0.3}, 20_000, seed=5)
    g = np.log(frame["sigma"]) - frame["h"]
    assert g.autocorr() == pytest.approx(0.5, abs=0.02)
    assert g.std() == pytest.approx(0.3 / np.sqrt(0.75), rel=0.02)


def test_delta_makes_ties_with_the_open_as_often_as_the_maximum_stays_below_it():
    close, _, high = moves(simulate_bars({"sigma": 0.01, "delta": 0.3}, 40_000, seed=6))
    # By reflection, P(max < d, close < 0) = 1/2 - P(close > 2 d).
    assert (high == 0).mean() == pytest.approx(stats.norm.cdf(0.6) - 0.5, abs=0.007)
    assert (high >= close).all()


@pytest.mark.parametrize("trades", [None, 20])
def test_prices_lie_on_ticks_and_bounce_adds_its_variance(trades):
    on_ticks = simulate_bars({"sigma": 0.01}, 500, trades=trades, tick=0.25, spread=0.5, seed=7).iloc[:, :4]
    assert (on_ticks % 0.25 == 0).all(axis=None)
    assert on_ticks["high"].equals(on_ticks.max(axis=1)) and on_ticks["low"].equals(on_ticks.min(axis=1))
    close, _, _ = moves(simulate_bars({"sigma": 0.01}, 20_000, trades=trades, spread=2, restart=True, seed=7))
    assert close.var() == pytest.approx(0.01**2 + 0.02**2 / 2, rel=0.03)


def test_a_seed_repeats():
    assert simulate_bars(SV, 50, trades=3, seed=8).equals(simulate_bars(SV, 50, trades=3, seed=8))
    assert len(simulate_bars(SV, 1, seed=8)) == 1


@pytest.mark.parametrize(
    ("params", "options", "message"),
    [
        ({"sigma": 0}, {}, "sigma must lie in"),
        ({"sigma": 1, "phi": 0.5}, {}, "no parameter 'phi'; it has sigma, mu, delta"),
        ({"alpha": -4}, {}, "no value was given for phi, tau"),
        (SV | {"omega": 0.1, "tau2": 0.1}, {}, "not both"),
        ({"sigma": 1, "delta": 0.1}, {"trades": 5}, "either delta or trades"),
        (SV, {"trades": 2.5}, "trades must be a whole number"),
        (SV, {"tick": -1}, "tick must be"),
        (SV, {"lengths": [1, 2]}, "one positive number for each"),
        (SV, {"lengths": "length"}, "one positive number for each"),
        (SV, {"price": "100"}, "price must be"),
        (SV, {"seed": -1}, "seed must be"),
        (SV, {"dynamics": "garch"}, "Dynamics subclass"),
        (0.01, {}, "map names to values"),
        (SV | {"phi2": 0.5}, {}, "no value was given for tau2"),
        (SV, {"spread": 500}, "fell below"),
        ({"sigma": 1, "mu": 100}, {}, "range of floats"),
    ],
)
def test_bad_input_is_named(params, options, message):
    with pytest.raises(InputError, match=message):
        simulate_bars(params, 100, **{"seed": 0} | options)
