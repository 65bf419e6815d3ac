import numpy as np
import pytest
from scipy.optimize import minimize

import estimators as est

TRUTH = {"sigma1": 0.01, "sigma2": 0.02, "rho": -0.7}


def bars(count, seed=0, trades=None, **changes):
    frames = est.simulate_pair(TRUTH | changes, count, seed=seed, trades=trades, restart=True)
    return [est.read_bars(frame) for frame in frames]


def test_closes_give_the_sample_moments_and_their_textbook_errors():
    a, b = bars(200)
    returns = np.array([a.moves.close, b.moves.close])
    fit = est.ConstantCovariance(a, b, "close", drift=True).fit()
    np.testing.assert_allclose(fit.matrix, np.cov(returns, ddof=0), rtol=1e-4)
    np.testing.assert_allclose(fit.params[["mu1", "mu2"]], returns.mean(axis=1), atol=1e-7)
    sigma, rho = fit.params[["sigma1", "rho"]]
    expected = np.array([sigma / np.sqrt(2), 1 - rho**2, sigma]) / np.sqrt(200)
    np.testing.assert_allclose(fit.standard_errors[["sigma1", "rho", "mu1"]], expected, rtol=0.01)
    assert fit.predictive_logpdf.sum() == pytest.approx(fit.loglik)


def test_no_other_search_finds_a_higher_likelihood():
    model = est.ConstantCovariance(*bars(60, mu1=0.003), discrete=False, drift=True)
    fit = model.fit()
    found = minimize(lambda x: -model.loglik(fit.params + x * fit.standard_errors), np.full(5, 0.3), tol=1e-3)
    assert -found.fun == pytest.approx(fit.loglik, abs=1e-4)


@pytest.mark.parametrize("trades", [None, 100])
def test_long_series_recover_the_truth(trades):
    model = est.ConstantCovariance(*bars(3000, trades=trades))
    fit, names = model.fit(), list(TRUTH)
    assert (np.abs(fit.params[names] - list(TRUTH.values())) < 3.5 * fit.standard_errors[names]).all()
    assert fit.standard_errors["rho"] < 0.7 * (1 - 0.7**2) / np.sqrt(3000)
    np.testing.assert_allclose(
        model.fit(robust=True).standard_errors[names], fit.standard_errors[names], rtol=0.2
    )


@pytest.mark.parametrize(("rho", "trades"), [(0.0, None), (0.99, None), (0.9, 5), (-0.6, 30)])
def test_short_series_always_converge(rho, trades):
    a, b = bars(16 * 10, rho=rho, trades=trades)
    for start in range(0, len(a), 16):
        fit = est.ConstantCovariance(a[start : start + 16], b[start : start + 16]).fit()
        assert fit.converged and abs(np.arctanh(fit.params["rho"]) - np.arctanh(rho)) < 0.8


@pytest.mark.parametrize("power", [1, 3.5])
def test_shrinking_maximises_the_penalised_likelihood(power):
    model = est.ConstantCovariance(*bars(16), discrete=False)
    plain, shrunk = model.fit().params, model.fit(shrink=power).params
    assert plain["rho"] < shrunk["rho"] < 0
    rhos = shrunk["rho"] + np.array([-0.02, 0, 0.02])
    heights = [model.loglik({**shrunk, "rho": rho}) + power * np.log1p(-(rho**2)) for rho in rhos]
    assert np.argmax(heights) == 1
    with pytest.raises(est.InputError, match="shrink"):
        model.fit(shrink=-power)


@pytest.mark.parametrize("options", [{}, {"drift": True}, {"fixed": {"sigma1": 0.01}}])
def test_rolling_windows_equal_separate_fits(options):
    a, b = (one.join(later) for one, later in zip(bars(70), bars(70, 1, rho=0.8, sigma2=0.05), strict=True))
    table = est.ConstantCovariance(a, b, discrete=False, **options).fit().rolling(25)
    assert table[:24].isna().all(axis=None) and table[24:].notna().all(axis=None)
    for end in (25, 40, 78, 90, 140):
        fit = est.ConstantCovariance(a[end - 25 : end], b[end - 25 : end], discrete=False, **options).fit()
        for name in fit.covariance:
            error = fit.standard_errors[name]
            assert table[name].iloc[end - 1] == pytest.approx(fit.params[name], abs=0.05 * error)
            assert table[f"{name}_error"].iloc[end - 1] == pytest.approx(error, rel=0.05)


def test_rolling_leaves_windows_without_pairs_empty():
    a, b = (one.to_frame() for one in bars(60))
    b.iloc[20:40] = np.nan
    rho = est.ConstantCovariance(a, b).fit().rolling(10, annualise=252)["rho"]
    assert rho[30:40].isna().all() and rho[9:20].notna().all() and rho[49:].notna().all()


def test_a_saved_fit_applies_to_other_bars(tmp_path):
    a, b = bars(80)
    fit = est.ConstantCovariance(a[:50], b[:50], fixed={"rho": -0.7}).fit()
    fit.save(tmp_path / "fit")
    longer = est.load(tmp_path / "fit").update(a[50:], b[50:])
    assert longer.loglik == pytest.approx(fit.loglik + fit.apply(a[50:], b[50:]).loglik)
    assert "Correlation     -0.700" in longer.summary()
