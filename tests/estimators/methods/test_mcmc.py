import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import estimators as est
from fokkerplanck.compiled import limit_threads

pytestmark = pytest.mark.filterwarnings("ignore::estimators.core.errors.ConvergenceWarning")

TRUTH = {"alpha": -4.5, "phi": 0.9, "tau": 0.2, "rho": -0.5, "omega": 0.2, "delta": 0.05}
SHORT = {"warmup": 10, "draws": 12}


@pytest.fixture(scope="module")
def bars():
    return est.read_bars(est.simulate_bars(TRUTH, 400, seed=1))


@pytest.fixture(scope="module")
def fit(bars):
    return est.StochasticVolatility(bars[:300]).fit("mcmc", seed=1)


def test_the_defaults_mix_and_cover_the_truth(fit):
    assert fit.converged
    assert fit.posterior["ess_bulk"].min() > 0.2 * len(fit.draws)
    assert ((fit.params - pd.Series(TRUTH)).abs() < 3 * fit.standard_errors).all()
    pd.testing.assert_series_equal(fit.params, fit.draws.mean())
    assert fit.loglik == pytest.approx(fit.model.loglik(fit.params))
    assert "R-hat at most 1.00" in fit.summary()
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["diagnostics"]["sampler"] == "blocks"


def test_update_keeps_the_draws_and_drops_the_marginal_likelihood(fit, bars):
    later = fit.update(bars[300:])
    assert len(later.volatility) == 400 and later.draws is fit.draws
    assert np.isnan(later.log_marginal_likelihood) and "Marginal" not in later.summary()
    np.testing.assert_allclose(later.predictive_logpdf[:300], fit.predictive_logpdf, atol=1e-4)


def test_a_saved_fit_keeps_its_draws(fit, tmp_path):
    fit.save(tmp_path / "fit")
    loaded = est.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(loaded.draws, fit.draws)
    assert loaded.summary() == fit.summary()


def test_a_seed_gives_one_result_on_any_number_of_threads(bars):
    model, fits = est.StochasticVolatility(bars, factors=1), []
    for threads, seed in ((1, 5), (2, 5), (1, 6)):
        with limit_threads(threads):  # with this many chains the densities are split among the threads
            fits.append(model.fit("mcmc", seed=seed, chains=170, warmup=2, draws=8))
    pd.testing.assert_frame_equal(fits[0].draws, fits[1].draws, check_exact=True)
    pd.testing.assert_frame_equal(fits[0].volatility, fits[1].volatility, check_exact=True)
    assert not fits[0].draws.equals(fits[2].draws)


def test_short_chains_warn(bars):
    with pytest.warns(est.ConvergenceWarning, match="effective draws"):
        assert not est.StochasticVolatility(bars[:50]).fit("mcmc", seed=1, chains=1, **SHORT).converged


def test_the_first_of_two_factors_is_the_more_persistent(bars):
    model = est.StochasticVolatility(
        bars[:40], "close", leverage=False, second_factor="ar1", fixed={"tau": 0.2, "tau2": 0.2}
    )
    # This prior also rules out the usual start, at which phi2 is 0.2.
    draws = model.fit("mcmc", seed=1, chains=20, priors={"phi": stats.uniform(-0.2, 0.3)}, **SHORT).draws
    assert (draws["phi"] > draws["phi2"]).all()
    draws = model.fit("mcmc", seed=1, chains=20, priors={"phi2": stats.uniform(0.5, 0.2)}, **SHORT).draws
    assert (draws["phi"] < draws["phi2"]).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "nuts"}, "'blocks', 'marginal', 'single-site'"),
        ({"chains": 0}, "chains must be a whole number"),
        ({"draws": 2.5}, "draws must be a whole number"),
        ({"warmup": -1}, "warmup must be a whole number"),
        ({"burn": 5}, "it has priors, sampler, chains, draws, warmup"),
        ({"priors": {"nu": stats.norm()}}, "priors can be set for alpha, phi"),
    ],
)
def test_bad_options_are_named(bars, options, message):
    with pytest.raises(est.InputError, match=message):
        est.StochasticVolatility(bars).fit("mcmc", **options)


def test_the_summary_and_the_warning_name_the_same_effective_size():
    model = est.StochasticVolatility(est.example_bars("sp500")[:60], factors=1)
    with pytest.warns(est.ConvergenceWarning, match="ask for more draws"):
        fit = model.fit("mcmc", seed=1, warmup=40, draws=60)
    sizes = fit.posterior[["ess_bulk", "ess_tail"]].min(axis=1)
    assert f"{sizes.idxmin()} has {sizes.min():.0f} effective draws" in "".join(fit.problems)
    assert f"at least {sizes.min():.0f} effective draws ({sizes.idxmin()})" in fit.summary()
