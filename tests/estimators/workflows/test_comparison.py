import numpy as np
import pandas as pd
import pytest

import estimators as est

TRUTH = {"alpha": -4.6, "phi": 0.95, "tau": 0.2, "rho": -0.7, "delta": 0.08}


@pytest.fixture(scope="module")
def bars():
    return est.read_bars(est.simulate_bars(TRUTH, 300, seed=0))


def fitted(bars, method="mle", **options):
    settings = {"particles": 4000} if method == "liu-west" else {}
    return est.StochasticVolatility(bars, factors=1, **options).fit(method, seed=0, **settings)


def test_the_same_data_are_compared_by_likelihood(bars):
    fits = {
        "constant": est.ConstantVolatility(bars).fit(),
        "plain": fitted(bars, leverage=False),
        "true": fitted(bars),
    }
    result = est.compare(fits)
    assert (result.criterion, result.best) == ("likelihood", "true")
    assert list(result.table.index) == ["true", "plain", "constant"]
    gain = fits["true"].loglik - fits["plain"].loglik
    assert result.table.loc["plain", "behind"] == pytest.approx(2 * gain - np.log(300))
    assert repr(result).startswith("Compared by likelihood")


def test_marginal_likelihoods_are_used_only_if_every_fit_has_one(bars):
    plain, true = (fitted(bars, "liu-west", leverage=leverage) for leverage in (False, True))
    result = est.compare([plain, true])
    assert result.criterion == "marginal likelihood"
    assert result.best.startswith("2.")
    assert max(map(len, repr(result).splitlines())) <= 100
    assert result.table["behind"].iloc[1] == true.log_marginal_likelihood - plain.log_marginal_likelihood
    assert est.compare([plain, fitted(bars)]).criterion == "likelihood"


@pytest.mark.parametrize(
    ("options", "rows", "reason"),
    [
        ({"observe": "close"}, slice(None), "different parts"),
        ({"discrete": False}, slice(None), "censored and a continuous"),
        ({"method": "qmle"}, slice(None), "quasi-likelihood"),
        ({}, slice(100, None), "same bars"),
    ],
)
def test_other_fits_are_compared_by_their_predictions(bars, options, rows, reason):
    one, other = fitted(bars), fitted(bars[rows], **options)
    result = est.compare({"one": one, "other": other})
    assert result.criterion == "predictive score"
    assert reason in result.reason
    gaps = (one.predictive_logpdf - other.predictive_logpdf).dropna()
    assert result.table[["behind", "standard_error"]].iloc[1].tolist() == pytest.approx(
        [abs(gaps.mean()), gaps.sem()]
    )


def test_what_cannot_be_compared_is_refused(bars):
    fit = fitted(bars)
    for fits, message in [
        (fit, "a list of fits"),
        ([fit], "at least two"),
        ([fit, fit.model], "not a StochasticVolatility"),
        ([fit.apply(bars[:100]), fit.apply(bars[100:])], "no predicted returns in common"),
        ([fit, fit.apply(est.simulate_bars(TRUTH, 300, seed=1))], "different series"),
    ]:
        with pytest.raises(est.InputError, match=message):
            est.compare(fits)


def test_same_day_leverage_has_a_likelihood_like_any_other(bars):
    truth = TRUTH | {"rho": -0.6}
    fits = {timing: fitted(bars, timing=timing, fixed=truth) for timing in ("same-day", "next-day")}
    result = est.compare(fits)
    assert (result.criterion, result.best) == ("likelihood", "next-day")


@pytest.mark.parametrize("zone", ["undated", None, "Asia/Tokyo"])
def test_held_out_bars_are_recognised_and_not_charged_for_parameters(bars, zone, tmp_path):
    if zone != "undated":
        bars = est.read_bars(bars.to_frame().set_axis(pd.bdate_range("2020", periods=300, tz=zone)))
    early = {flag: fitted(bars[:200], leverage=flag) for flag in (False, True)}
    early[True].apply(bars[:50]).save(tmp_path / "fit")
    fits = {False: early[False].apply(bars[200:]), True: est.load(tmp_path / "fit").apply(bars[200:])}
    gain = fits[True].loglik - fits[False].loglik
    for held_out, expected in ((None, gain), (True, gain), (False, 2 * gain - np.log(100))):
        behind = est.compare(fits, held_out=held_out).table["behind"]
        assert behind["False"] - behind["True"] == pytest.approx(expected)
    mixed = est.compare({"early": fits[True], "own": fitted(bars[200:])})
    assert mixed.table["parameters"].to_dict() == {"early": 0, "own": 5}
    overlapping = est.compare({flag: fit.apply(bars[199:]) for flag, fit in fits.items()})
    assert overlapping.table["parameters"].min() == 4
    assert "were held" in overlapping.reason


def test_an_applied_constant_volatility_is_not_fitted_again(bars):
    fits = [est.ConstantVolatility(bars[:count]).fit().apply(bars) for count in (50, 200)]
    assert set(est.compare(fits).table["loglik"]) == {fit.loglik for fit in fits}


def test_a_constant_volatility_is_judged_at_its_maximum():
    model = est.ConstantVolatility(est.simulate_bars({"sigma": 0.01}, 10_000, trades=10, seed=1))
    default, greatest = model.fit(), model.fit(delta_from="likelihood")
    assert greatest.loglik > default.loglik + 2
    assert est.compare([default, greatest]).table["loglik"].tolist() == [greatest.loglik] * 2


def test_pairs_are_ranked_by_likelihood_or_else_by_their_predictions(bars):
    first, second = est.simulate_pair({"sigma1": 0.01, "sigma2": 0.02, "rho": 0.7}, 160, seed=0)
    fits = {
        "constant": est.ConstantCovariance(first[:80], second[:80]).fit(),
        "apart": est.ConstantCovariance(first[:80], second[:80], fixed={"rho": 0.0}).fit(),
        "moving": est.BivariateVolatility(first[:80], second[:80]).fit("mle"),
    }
    ranking = est.compare(fits)
    assert (ranking.criterion, ranking.best) == ("likelihood", "constant")
    assert ranking.table.loc["moving", "bic"] == pytest.approx(21 * np.log(80) - 2 * fits["moving"].loglik)
    later = est.compare({name: fit.apply(first[80:], second[80:]) for name, fit in fits.items()})
    assert "held out" in later.reason and later.table.index[-1] == "apart"
    assert "held out" not in est.compare([fit.update(first, second) for fit in fits.values()]).reason
    closes = est.ConstantCovariance(first[:80], second[:80], "close").fit()
    mixed = est.compare(fits | {"closes": closes})
    assert (mixed.criterion, mixed.table.index[-1]) == ("predictive score", "apart")
    assert mixed.table.loc["closes", "score"] == pytest.approx(closes.predictive_logpdf.mean())
    for other, cause in (
        (fitted(bars), "two returns"),
        (closes.apply(second[:80], first[:80]), "different series"),
    ):
        with pytest.raises(est.InputError, match=cause):
            est.compare([closes, other])
