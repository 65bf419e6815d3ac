import numpy as np
import pandas as pd
import pytest
from scipy import stats

import estimators as est
import fokkerplanck as fp

PRICES = ["open", "high", "low", "close"]
TRUTH = {"sigma1": 0.01, "sigma2": 0.02, "rho": 0.6}


def dated(count=40, seed=0, **dates):
    index = pd.date_range(**{"start": "2021-03-01", "freq": "B", "periods": count} | dates)
    return [frame[PRICES].set_axis(index) for frame in est.simulate_pair(TRUTH, count, seed=seed)]


def test_unmatched_bars_are_reported_and_inform_their_own_asset():
    a, b = dated()
    whole = est.ConstantCovariance(a, b.iloc[5:].drop(b.index[20]), discrete=False)
    assert whole._data_record()["unmatched"] == [6, 0]
    assert "6 (5 before the other begins; 1 in between, first on 2021-03-29)" in whole.notes[0]
    shared = b.index[5:].drop(b.index[20])
    alone = est.read_bars(a).moves[~a.index.isin(shared)]
    expected = est.ConstantCovariance(a.loc[shared], b.loc[shared], discrete=False).loglik(TRUTH)
    expected += fp.ochl_logpdf(alone.close, alone.low, alone.high, 0.01).sum()
    assert whole.loglik(TRUTH) == pytest.approx(expected, abs=1e-8)


def test_daily_bars_match_by_local_date_and_intraday_bars_by_instant():
    a, b = dated()
    tokyo = a.set_axis((a.index + pd.Timedelta("6h")).tz_localize("Asia/Tokyo"))
    for other in (b, b.set_axis((b.index + pd.Timedelta("21h")).tz_localize("America/New_York"))):
        model = est.ConstantCovariance(tokyo, other)
        assert model.moves.together.all() and len(model.index) == 40
        assert "local date" in model.notes[0]
    a, b = dated(freq="min", tz="UTC")
    assert est.ConstantCovariance(a, b.tz_convert("Asia/Tokyo")).moves.together.all()
    with pytest.raises(est.InputError, match="time zone"):
        est.ConstantCovariance(a, b.tz_localize(None))


def test_a_return_over_a_holiday_is_not_paired_with_a_shorter_one():
    a, b = dated()
    model = est.ConstantCovariance(a[["close"]], b[["close"]].drop(b.index[20]))
    assert list(np.flatnonzero(~model.moves.together)) == [0, 20, 21]


@pytest.mark.parametrize("kind", [est.ConstantCovariance, est.BivariateVolatility])
def test_refusals(kind):
    a, b = dated()
    inverse = (1 / a).rename(columns={"high": "low", "low": "high"})
    cases = [
        (a, a, "the same"),
        (a, (37.1 * a).round(2), "the same"),
        (a, inverse, "correlation is -1"),
        (a[:20], b[20:], "no dates in common"),
        (a, b.reset_index(drop=True), "has dates"),
        (a.reset_index(drop=True), b[1:].reset_index(drop=True), "40 and 39"),
        (a, dated(freq="W-MON")[1], "resample"),
        (a[:21], b[19:], "too few"),
        (a, b * 0 + 1, "series 2"),
    ]
    for first, second, message in cases:
        with pytest.raises(est.InputError, match=message):
            kind(first, second).fit()


def test_closes_alone_are_bivariate_normal():
    a, b = dated()
    returns = np.log(np.column_stack([a.close / a.open, b.close / b.open]))
    law = stats.multivariate_normal([1e-3, -2e-3], [[1e-4, 1.2e-4], [1.2e-4, 4e-4]])
    model = est.ConstantCovariance(a, b, "close", drift=True)
    assert model.loglik(TRUTH | {"mu1": 1e-3, "mu2": -2e-3}) == pytest.approx(law.logpdf(returns).sum())


@pytest.mark.parametrize("missing", [[], ["high"], ["high", "low"]])
@pytest.mark.parametrize("delta", [0.0, 0.1])
def test_likelihood_ratios_average_to_one_whatever_is_missing(missing, delta):
    shortfalls = {"delta1": delta, "delta2": delta, "mu1": 0.0, "mu2": 0.0}
    a, b = est.simulate_pair(TRUTH | shortfalls, 6000, seed=1, restart=True)
    b.loc[1:, missing] = np.nan
    model = est.ConstantCovariance(a[PRICES], b[PRICES], discrete=delta > 0)
    values = model.observation.logpdf(
        model.moves, *np.array([[[0.01] * 2], [[0.02] * 2], [[0.6, 0.65]]]), shortfalls
    )
    ratios = np.exp(values[:, 1] - values[:, 0])
    assert ratios.std() > 0.05
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios)


def test_the_epps_effect_is_simulated_as_it_is_scored():
    a, b = est.simulate_pair(TRUTH | {"rho": 0.8, "epps": 0.4}, 4000, seed=2, restart=True)
    model = est.ConstantCovariance(a, b, discrete=False)
    assert est.classical_correlation(a, b, "close") == pytest.approx(0.8, abs=0.02)
    params = {"delta1": 0, "delta2": 0, "mu1": 0, "mu2": 0, "epps": np.array([0.3, 0.4, 0.5])}
    scales = np.array([0.01, 0.02, 0.8])[:, None, None] * np.ones((1, 3))
    assert model.observation.logpdf(model.moves, *scales, params).sum(axis=0).argmax() == 1


def test_continuous_bars_in_a_corner_have_a_finite_likelihood():
    a, b = dated()
    for frame in (a, b):
        frame.iloc[7] = frame["open"].iloc[7] * np.array([1, 1.02, 1, 1.01])
    assert np.isfinite(est.ConstantCovariance(a, b, discrete=False).loglik(TRUTH))


def test_a_copy_without_opens_and_swapped_later_bars_are_refused():
    a, b = dated()
    a = a.mul(np.exp(np.random.default_rng(0).normal(0, 0.005, 40).cumsum()), axis=0)  # overnight gaps
    with pytest.raises(est.InputError, match="the same"):
        est.ConstantCovariance(a, a[["close"]])
    assert any("only one series has opens" in note for note in est.ConstantCovariance(a, b[["close"]]).notes)
    fit = est.ConstantCovariance(a[:30], 3 * b[:30]).fit()
    with pytest.raises(est.InputError, match="swapped"):
        fit.update(3 * b[30:], a[30:])
    assert fit.plot(window=10).lines[-1].get_ydata()[0] == fit.params["rho"]


def test_later_bars_may_repeat_the_fitted_ones():
    a, b = dated()
    fit = est.ConstantCovariance(a[:30], b[:30]).fit()
    assert fit.update(a, b[25:]).loglik == fit.update(a[30:], b[30:]).loglik == fit.apply(a, b).loglik
    assert fit.update(a[:30], b[:30]).loglik == pytest.approx(fit.loglik)
    with pytest.raises(est.InputError, match="disagree"):
        fit.update(b, a)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({name: "no"}, f"{name} must be one of") for name in ("leverage", "linked", "epps")),
        ({"fixed": 0.9}, "must map names"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(est.InputError, match=message):
        est.BivariateVolatility(*dated(), **options)


def test_a_fit_to_closes_reads_only_the_closes_of_other_bars():
    a, b = dated()
    fit = est.ConstantCovariance(a[["open", "close"]], b[["open", "close"]]).fit()
    assert fit.apply(a, b).loglik == pytest.approx(fit.loglik)
    with pytest.raises(est.InputError, match="only the closes of asset 2"):
        est.ConstantCovariance(a, b[["open", "close"]]).fit().apply(a, b)


@pytest.mark.parametrize("drift", [False, True])
def test_each_delta_is_that_of_its_asset_alone(drift):
    a, b = est.simulate_pair(TRUTH | {"mu1": 0.01}, 200, trades=30, seed=0, restart=True)
    both = est.ConstantCovariance(a, b, drift=drift).fit().params
    assert both["delta1"] == est.ConstantVolatility(a, drift=drift).fit().params["delta"]


def test_filled_weekends_do_not_change_the_annualised_figures():
    frames = dated(400)
    closes = [frame["close"].asfreq("D").ffill() for frame in frames]
    filled = [
        frame.asfreq("D").fillna(dict.fromkeys(PRICES, close))
        for frame, close in zip(frames, closes, strict=True)
    ]
    plain, padded = (est.ConstantCovariance(*pair).fit() for pair in (frames, filled))
    assert padded.model.active_per_year == pytest.approx(plain.model.active_per_year, rel=0.01)
    last = [fit.rolling(len(fit.model.index), annualise=True).iloc[-1] for fit in (plain, padded)]
    np.testing.assert_allclose(*last, rtol=0.01)
    matrices = [est.covariance_matrix(pair, "close", annualise=True) for pair in (frames, filled)]
    np.testing.assert_allclose(*matrices, rtol=0.01)


def test_a_moving_covariance_that_stands_still_has_the_constant_one_s_likelihood():
    a, b = dated()
    model = est.BivariateVolatility(a, b, factors=1, leverage=False, discrete=False, linked=False, epps=False)
    levels = {"1": np.log(0.01), "2": np.log(0.02), "_rho": 2 * np.arctanh(0.6)}
    params = {
        f"{stem}{suffix}": value
        for suffix, level in levels.items()
        for stem, value in (("alpha", level), ("phi", 0.0), ("tau", 1e-3))
    }
    assert model.loglik(params) == pytest.approx(
        est.ConstantCovariance(a, b, discrete=False).loglik(TRUTH), abs=0.01
    )


@pytest.mark.parametrize("observe", ["ochl", "close"])
def test_uncorrelated_assets_keep_their_own_lengths(observe):
    lengths = np.resize([1, 0.5, 2.5], 60)
    frames = (est.simulate_bars({"sigma": 0.01}, 60, lengths=lengths, seed=seed) for seed in (1, 2))
    bars = [est.read_bars(frame, lengths="length") for frame in frames]
    pair = est.ConstantCovariance(*bars, observe, trades=100 if observe == "ochl" else None)
    alone = [est.ConstantVolatility(one, observe, trades=pair.options["trades"]) for one in bars]
    expected = sum(model.loglik({"sigma": 0.01}) for model in alone)
    assert pair.loglik({"sigma1": 0.01, "sigma2": 0.01, "rho": 0.0}) == pytest.approx(expected, abs=0.05)


def test_coarse_ticks_are_allowed_for_as_for_one_asset():
    truth = {"sigma1": 0.01, "sigma2": 0.01, "rho": 0.0}
    frames = est.simulate_pair(truth, 400, tick=0.25, restart=True, seed=0)
    pair = est.ConstantCovariance(*frames, trades=1000).loglik(truth)
    alone = sum(est.ConstantVolatility(frame, trades=1000).loglik({"sigma": 0.01}) for frame in frames)
    assert pair == pytest.approx(alone, abs=1e-6)
