"""What is said when the bars, or the options, cannot be what was meant."""

import numpy as np
import pytest

import estimators as est

pytestmark = pytest.mark.filterwarnings("ignore::estimators.ConvergenceWarning")

TRUTH = {"alpha": -4.5, "phi": 0.95, "tau": 0.1, "rho": -0.3}


def prices(params=TRUTH, **options):
    return est.simulate_bars(params, 400, seed=1, **options)[["open", "high", "low", "close"]]


def test_sound_bars_raise_no_doubt():
    assert not est.StochasticVolatility(prices(), discrete=False).fit().remarks


@pytest.mark.parametrize("make", [est.StochasticVolatility, est.auto_model])
def test_bars_of_alternating_length(make):
    fit = make(prices(lengths=np.tile([1, 0.05], 200))).fit()
    assert "long and short bars alternate" in " ".join(fit.remarks)


def test_a_negative_persistence():
    fit = est.StochasticVolatility(prices(TRUTH | {"phi": -0.6, "tau": 0.4}), factors=1).fit()
    assert "phi is negative" in " ".join(fit.remarks)


def test_a_batch_shows_the_doubts_in_its_table():
    bars = {"sound": prices(), "uneven": prices(lengths=np.tile([1, 0.05], 200))}
    problems = est.fit_many(bars, workers=1).to_frame()["problem"]
    assert problems["sound"] == ""
    assert problems["uneven"].startswith("check the bars: ")


def test_a_leverage_at_its_limit():
    fit = est.StochasticVolatility(prices(TRUTH | {"rho": -0.99, "tau": 0.2})).fit()
    assert "rho is near its limit" in " ".join(fit.remarks)


@pytest.mark.parametrize("make", [est.StochasticVolatility, est.auto_model])
def test_extremes_that_are_not_the_bars_own(make):
    frame = prices()
    wide = frame.assign(high=frame["high"].rolling(5, 1).max(), low=frame["low"].rolling(5, 1).min())
    assert "the highs and lows may be of longer bars" in " ".join(make(wide).fit().remarks)


@pytest.mark.parametrize(
    ("method", "option"),
    [("liu-west", "particles"), ("mcmc", "chains"), ("mcmc", "draws"), ("mcmc", "warmup")],
)
def test_a_run_that_could_never_end_is_refused(method, option):
    with pytest.raises(est.InputError, match=f"{option} can be at most"):
        est.StochasticVolatility(prices()).fit(method, **{option: 10**10})


@pytest.mark.parametrize("make", [est.StochasticVolatility, est.auto_model, est.ConstantVolatility])
def test_so_is_such_a_horizon(make):
    fit = make(prices()).fit()
    for ahead in (fit.forecast, fit.risk):
        with pytest.raises(est.InputError, match="horizon can be at most 100,000"):
            ahead(horizon=10**9)


def test_so_are_many_long_chains():
    with pytest.raises(est.InputError, match="chains times draws can be at most"):
        est.StochasticVolatility(prices()).fit("mcmc", chains=1000, draws=10**6)


def test_a_lack_of_memory_names_what_to_lower(monkeypatch):
    def fit(space, *, seed, progress, particles):
        raise MemoryError

    monkeypatch.setattr("estimators.methods.one_asset.liu_west.fit", fit)
    with pytest.raises(est.InputError, match="fewer particles"):
        est.StochasticVolatility(prices()).fit("liu-west", particles=10**6)


def test_an_update_of_the_particles_keeps_the_doubts():
    frame = prices(lengths=np.tile([1, 0.05], 200))
    fit = est.StochasticVolatility(frame[:150], factors=1).fit("liu-west", 0, particles=300)
    assert "long and short bars alternate" in " ".join(fit.update(frame[150:170]).remarks)
