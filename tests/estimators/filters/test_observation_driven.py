from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import estimators as est
import fokkerplanck as fp
from estimators.filters.observation_driven import state_path

TRUTH = {"level": 0.01, "memory": 0.95, "news": 0.15}


class Garch(est.Dynamics):
    def parameters(self, moves):
        shares = (est.Parameter(name, 0.5, lower=0, upper=1) for name in ("memory", "news"))
        return est.Parameter("level", np.nanstd(moves.close), lower=0), *shares

    def initial(self, params):
        return np.log(params["level"]), 0.0

    def step(self, h, moves, params):
        recent = (1 - params["news"]) * np.exp(2 * h) + params["news"] * moves.close**2
        return 0.5 * np.log((1 - params["memory"]) * params["level"] ** 2 + params["memory"] * recent), 0.0


@pytest.fixture(scope="module")
def frame():
    return est.simulate_bars(TRUTH, 400, dynamics=Garch(), seed=0)


def garch_model(frame, **options):
    return est.StochasticVolatility(frame, **{"dynamics": Garch(), "factors": 1, "discrete": False} | options)


def test_the_likelihood_is_the_sum_along_the_true_path(frame):
    model, sigma = garch_model(frame, fixed=TRUTH), frame["sigma"].to_numpy()
    moves, fit = model.moves, model.fit()
    assert fit.loglik == pytest.approx(
        fp.ochl_logpdf(moves.close, moves.low, moves.high, sigma).sum(), abs=1e-7
    )
    assert fit.volatility["predicted"].to_numpy() == pytest.approx(sigma)
    assert fit.predictive_logpdf.to_numpy() == pytest.approx(stats.norm.logpdf(moves.close, 0, sigma))
    assert model.fit("particle", particles=100, seed=0).loglik == pytest.approx(fit.loglik, abs=0.01)


def test_white_noise_is_integrated_out(frame):
    model = garch_model(frame[:30], factors=2)
    moves, sigma = model.moves, frame["sigma"].to_numpy()[:30]

    def joint(g):
        return np.exp(fp.ochl_logpdf(moves.close, moves.low, moves.high, sigma * np.exp(g))) * stats.norm.pdf(
            g, 0, 0.3
        )

    expected = np.log(integrate.quad_vec(joint, -3, 3)[0]).sum()
    assert model.loglik(TRUTH | {"omega": 0.3}) == pytest.approx(expected, abs=1e-5)


def test_a_step_with_a_jump_is_followed_bar_by_bar(frame):
    class Sawtooth(Garch):
        def step(self, h, moves, params):
            return np.where(h < -4, h + 0.13, -5.0), 0.0

    path = state_path(replace(garch_model(frame)._space, factors=(Sawtooth(),)), TRUTH)
    assert np.array_equal(path[1:], Sawtooth().step(path[:-1], None, TRUTH)[0])


def test_every_method_finds_the_truth(frame):
    model = garch_model(frame)
    best, learnt = model.fit(), model.fit("liu-west", seed=0, particles=10_000)
    assert best.converged
    assert (
        max(abs(best.params[name] - value) / best.standard_errors[name] for name, value in TRUTH.items()) < 3
    )
    for fit in (learnt, model.fit("mcmc", seed=0)):
        assert np.abs((fit.params - best.params) / fit.standard_errors).max() < 1.5
    # The prior of the level was set from the opening bars, and from none after them.
    assert learnt.predictive_logpdf.isna().tolist() == [True] * 30 + [False] * 370
    early = garch_model(frame[:50]).fit("liu-west", seed=0, particles=10_000)
    assert early.parameter_paths.equals(learnt.parameter_paths[:50])


def test_what_cannot_be_done_is_refused(frame):
    with pytest.raises(est.InputError, match="not 'ar1'"):
        garch_model(frame, factors=2, second_factor="ar1").fit()
    flat = frame.copy()
    flat.loc[flat.index[7], ["high", "low", "close"]] = flat["open"].iloc[7]
    with pytest.raises(est.InputError, match="at bar 9; the bar before it has missing values"):
        garch_model(flat).loglik(TRUTH)
