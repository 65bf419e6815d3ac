import numpy as np
import pandas as pd
import pytest

from estimators import InputError, example_bars, read_bars
from estimators.simulation.bars import simulate_bars
from estimators.workflows.classical.from_bars import classical_volatility

# TTR 0.24.3, volatility(n = 20, N = 252) on the last day of arch's S&P 500 bars.
TTR = {
    "close-to-close": 0.296681350042018,
    "parkinson": 0.256367106995727,
    "garman-klass": 0.251941655793944,
    "rogers-satchell": 0.251712672426586,
    "garman-klass-gap": 0.272011880308385,
    "yang-zhang": 0.274549387652646,
}


@pytest.fixture(scope="module")
def sp500():
    return example_bars("sp500")


@pytest.mark.parametrize("method", TTR)
def test_rolling_values_match_ttr(sp500, method):
    path = classical_volatility(sp500, method, window=20, annualise=252)
    assert path["2018-12-31"] == pytest.approx(TTR[method], rel=1e-12, abs=0)
    assert path.isna().sum() == (20 if method in ("garman-klass-gap", "yang-zhang") else 19)


@pytest.mark.parametrize("method", TTR)
def test_the_whole_sample_is_one_window(sp500, method):
    last = sp500[-19:] if method == "close-to-close" else sp500[-20:]
    assert classical_volatility(last, method, annualise=252) == pytest.approx(TTR[method], rel=1e-12, abs=0)


@pytest.mark.parametrize("method", TTR)
def test_unequal_lengths_and_missing_bars_leave_the_estimate_unbiased(method):
    lengths = np.tile([0.5, 4], 5000)
    frame = simulate_bars({"sigma": 0.01}, 10_000, lengths=lengths, seed=1)
    frame.loc[::7, ["high", "low"]] = np.nan
    bars = read_bars(frame, lengths="length")
    assert classical_volatility(bars, method) == pytest.approx(0.01, rel=0.025)
    assert classical_volatility(bars, method, window=30)[30:].notna().all()


def test_rogers_satchell_and_yang_zhang_ignore_a_drift():
    frame = simulate_bars({"sigma": 0.01, "mu": 0.01}, 10_000, seed=2)
    assert classical_volatility(frame, "rogers-satchell") == pytest.approx(0.01, rel=0.015)
    assert classical_volatility(frame, "yang-zhang") == pytest.approx(0.01, rel=0.015)
    assert classical_volatility(frame, "parkinson") > 0.011


def test_closes_alone(sp500):
    closes = sp500.to_frame()[["close"]]
    expected = np.log(closes["close"]).diff().std()
    assert classical_volatility(closes, "close-to-close") == pytest.approx(expected, rel=1e-12)
    with pytest.raises(InputError, match="needs highs and lows"):
        classical_volatility(closes, "parkinson")


def test_a_split_among_closes_alone_is_left_out(sp500):
    closes = sp500.to_frame()[["close"]][:300]
    returns = np.log(closes["close"]).diff().drop(closes.index[150])
    closes.iloc[150:] /= 2
    assert classical_volatility(closes, "close-to-close") == pytest.approx(returns.std(), rel=1e-12)


def test_a_numpy_flag_annualises_too(sp500):
    assert classical_volatility(sp500, annualise=np.True_) == classical_volatility(sp500, annualise=True)


def test_annualising_by_the_dates_says_so(sp500):
    yearly, daily = (classical_volatility(sp500, window=20, annualise=flag) for flag in (True, False))
    pd.testing.assert_series_equal(yearly, (daily * sp500.bars_per_year**0.5).rename("yang-zhang_annualised"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "range"}, "must be one of .*'parkinson'"),
        ({"window": 1}, "at least 2"),
        ({"window": 51}, "longer than the 50 bars"),
        ({"annualise": True}, "no dates"),
        ({"annualise": -1}, "number of bars in a year"),
        ({"annualise": "yes"}, "number of bars in a year"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        classical_volatility(simulate_bars({"sigma": 0.01}, 50, seed=0), **options)
