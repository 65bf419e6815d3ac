import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.core.errors import InputError
from estimators.data import example_bars, read_bars

NAN = np.nan
ROW = 30


@pytest.fixture
def calm(made_up):
    """Bars near 100, of which the one before ROW closes at 100 and the one after opens at 100.5."""
    frame = made_up(decimals=None)
    frame.iloc[:ROW] *= 100 / frame["close"].iloc[ROW - 1]
    frame.iloc[ROW:] *= 100.5 / frame["open"].iloc[ROW + 1]
    return frame.round(2)


def repairs(bars):
    return bars.findings.query("repaired")["rule"].tolist()


@pytest.mark.parametrize(
    ("dirty", "cleaned", "rules"),
    [
        ((100.1, 101 - 1e-5, 99, 101), (100.1, 101, 99, 101), ["rounding"]),
        ((100.1, 101 + 1e-13, 99, 101), (100.1, 101, 99, 101), ["rounding"]),
        ((100.1, 100.8, 99, 101), (100.1, 101, 99, 101), ["outside"]),
        ((100.1, 99, 101, 100.4), (100.1, 101, 99, 100.4), ["swapped"]),
        ((100.1, 99, 100.2, 100.4), (100.1, NAN, NAN, 100.4), ["crossed"]),
        ((100.1, 101, 0, 100.4), (100.1, 101, NAN, 100.4), ["non-positive"]),
        ((0, 0, 0, 100.4), (100, NAN, NAN, 100.4), ["non-positive"]),
        ((100.1, 101, -9, -5), (100.1, 101, NAN, NAN), ["non-positive"]),
        ((100.1, np.inf, 99, 100.4), (100.1, NAN, 99, 100.4), ["unreadable", "missing-extreme"]),
        ((NAN, 101, 100.2, 100.4), (100, 101, 100, 100.4), ["missing-open"]),
        ((100.1, 101, 99, NAN), (100.1, 101, 99, NAN), ["missing-close"]),
        ((NAN, NAN, NAN, NAN), (NAN, NAN, NAN, NAN), ["missing-bar"]),
        ((100.1, 101, 99, 1004), (100.1, 101, 99, NAN), ["far-outside"]),
        ((100.1, 101, 9.9, 100.4), (100.1, 101, NAN, 100.4), ["spike"]),
        ((10.01, 101, 10.01, 100.4), (100, 101, NAN, 100.4), ["spike"]),
        ((100.1, 1004, 99, 1004), (100.1, NAN, 99, NAN), ["spike"]),
        ((130, 131, 129, 130.5), (130, 131, 129, 130.5), ["displaced", "displaced"]),
        ((100.1, 101, 90, 100.4), (100.1, 101, 90, 100.4), []),  # a flash crash is real
    ],
)
def test_one_dirty_bar(dirty, cleaned, rules, calm, same):
    calm.iloc[ROW] = dirty
    bars = read_bars(calm)
    assert repairs(bars) == rules
    assert all(any(f"({rule})" in note for note in bars.notes) for rule in rules)
    assert repairs(bars[:ROW]) == []
    if rules:
        with pytest.raises(InputError, match=rf"row {ROW} \(2021-04-05\).*{rules[0]}"):
            read_bars(calm, strict=True)
    calm.iloc[ROW] = cleaned
    same(bars, calm)


def test_a_crash_that_lasts_is_kept(calm, same):
    calm.iloc[ROW] = (100.1, 100.1, 50, 50.2)
    calm.iloc[ROW + 1 :] /= 2
    same(read_bars(calm, strict=True), calm)


def test_a_judgement_can_be_switched_off(calm, same):
    calm.iloc[ROW] = (100.1, 101, 9.9, 100.4)
    same(read_bars(calm, trust=["spike"], strict=True), calm)


@pytest.mark.parametrize("ratio", [1.5, 2, 7, 0.1])
def test_a_split_costs_one_gap(ratio, clean):
    expected = read_bars(clean)
    clean.iloc[ROW:] /= ratio
    bars = read_bars(clean)
    assert repairs(bars) == ["split"]
    np.testing.assert_allclose(bars.moves.close, expected.moves.close, atol=1e-14)
    assert np.flatnonzero(np.isnan(bars.gaps)).tolist() == [0, ROW]
    assert np.flatnonzero(np.isnan(read_bars(clean["close"]).moves.close)).tolist() == [0, ROW]


def test_units_that_keep_switching(clean):
    clean[np.arange(60) % 6 < 3] *= 100
    assert np.nanmax(np.abs(read_bars(clean).gaps)) < 0.01


def test_gaps(clean):
    clean.iloc[ROW, 0] = clean["close"].iloc[ROW - 1]
    expected = np.log(clean["open"] / clean["close"].shift())
    expected.iloc[ROW] = NAN
    bars = read_bars(clean, strict=True)
    np.testing.assert_array_equal(bars.gaps, expected)
    assert bars.findings["rule"].tolist() == ["stale-open"]


def test_rows_of_a_file(clean, write, same):
    rows = clean.to_csv().splitlines()
    rows[10:10] = [rows[10], "", rows[11][:10] + ",5,6,4,5"]
    bars = read_bars(write("\n".join([*rows, "Total,9,9,9,9"])))
    same(bars, clean)
    assert bars.findings[["row", "rule"]].to_numpy().tolist() == [
        [11, "duplicate"],
        [13, "conflict"],
        [65, "no-date"],
    ]


def test_a_download_cut_within_a_number(clean, write):
    bars = read_bars(write(clean.assign(volume=5).to_csv()[:-9]))
    assert np.isnan(bars.moves.close[-1])
    assert repairs(bars) == ["missing-close"]


@pytest.mark.parametrize("name", ["adj close", "close"])
def test_an_adjusted_close_never_meets_unadjusted_extremes(name, clean):
    closes = clean.pop("close") * np.where(np.arange(60) < 40, 0.97, 1)
    bars = read_bars(clean.assign(**{name: closes}))
    assert bars.close_only
    np.testing.assert_array_equal(bars.moves.close, np.log(closes / closes.shift()))


def test_closes_alone(clean):
    closes = clean["close"]
    copied = pd.DataFrame(dict.fromkeys(clean, closes))
    for source in (closes, closes.rename("PX_LAST").to_frame(), copied, read_bars(closes).to_frame()):
        bars = read_bars(source)
        assert bars.close_only
        assert "closes only" in bars.notes[0]
        assert np.isnan(bars.moves.high).all()
        np.testing.assert_array_equal(bars.moves.close, np.log(closes / closes.shift()))


def test_an_old_stretch_of_closes_and_a_flat_bar(clean):
    for row in (*range(25), 40):
        clean.iloc[row] = clean["close"].iloc[row]
    bars = read_bars(clean)
    assert bars.findings["rule"].value_counts().to_dict() == {"copied-close": 25, "flat": 1}
    assert not bars.close_only
    assert bars.moves.close[5] == np.log(clean["close"].iloc[5] / clean["close"].iloc[4])
    assert bars.moves.high[40] == bars.moves.low[40] == 0


@pytest.mark.parametrize("rule", ["partial-range", "padded-range"])
def test_a_stretch_of_ranges_that_disagree_with_the_closes(rule, made_up, same):
    frame = made_up(1500)
    stretch = frame[600:900]
    if rule == "padded-range":
        stretch = stretch.assign(high=stretch["high"] * 1.005, low=stretch["low"] / 1.005)
    else:
        stretch = stretch.assign(
            open=stretch["close"] - 0.5, low=stretch["close"] - 0.5, high=stretch["close"]
        )
    frame.iloc[600:900] = stretch
    bars = read_bars(frame)
    rows = set(bars.findings.query("rule == @rule")["row"])
    assert set(range(600, 900)) <= rows <= set(range(550, 950))
    assert np.isnan(bars.moves.high[700])
    assert bars.moves.close[700] == np.log(frame["close"].iloc[700] / frame["close"].iloc[699])
    same(read_bars(frame, trust=[rule]), frame)


@pytest.mark.parametrize("trades", [3, 10, 100])
@pytest.mark.parametrize("gap", [0, 0.005, 0.03])
def test_thin_trading_and_large_gaps_are_not_such_a_stretch(trades, gap):
    rng = np.random.default_rng(trades)
    sigma = 0.01 * np.exp(0.7 * np.sin(np.arange(10_000) / 50))
    steps = rng.normal(0, 1, (10_000, trades + 1)) * sigma[:, None] / trades**0.5
    steps[:, 0] = rng.normal(0, gap, 10_000)
    path = np.exp(steps.cumsum()).reshape(steps.shape)
    prices = {"open": path[:, 0], "high": path.max(axis=1), "low": path.min(axis=1), "close": path[:, -1]}
    assert repairs(read_bars(pd.DataFrame(prices, pd.bdate_range("1980", periods=10_000)))) == []


def test_crsp_midpoints(calm):
    calm.iloc[ROW] = (NAN, 101, 99, -100)
    bars = read_bars(calm.set_axis(["OPENPRC", "ASKHI", "BIDLO", "PRC"], axis=1))
    assert repairs(bars) == ["no-trade"]
    np.testing.assert_array_equal(bars.to_frame().iloc[ROW], [NAN, NAN, NAN, 100])


def test_closes_that_echo_the_open(made_up):
    true = made_up(200)
    bars = read_bars(true.assign(close=true["open"]))
    assert np.corrcoef(bars.moves.close[:-1], np.log(true["close"] / true["open"])[:-1])[0, 1] > 0.95


def test_single_precision_noise_leaves_the_ties(made_up):
    true = made_up(500, level=50)
    moves, noisy = read_bars(true).moves, read_bars(true.astype({"close": "float32"})).moves
    assert (moves.high == moves.close).sum() > 20
    np.testing.assert_array_equal(noisy.high == noisy.close, moves.high == moves.close)


@pytest.mark.parametrize("step", [0.25, 1 / 32, 0.01, 0.05, 1e-5, 0.125 / 3])
def test_price_step(step, made_up):
    frame = ((made_up(300, level=1000 * step, decimals=None) / step).round() * step).astype("float32")
    np.testing.assert_allclose(read_bars(frame).moves.tick * frame["open"], step, rtol=1e-3)


def test_later_bars_do_not_change_the_step_of_earlier_ones(made_up):
    frame = made_up(400, level=50)
    frame.iloc[:200] = (frame.iloc[:200] * 8).round() / 8
    ticks = read_bars(frame).moves.tick
    np.testing.assert_allclose((ticks * frame["open"]).iloc[[150, 350]], [0.125, 0.01])
    np.testing.assert_array_equal(read_bars(frame[:210]).moves.tick, ticks[:210])


@pytest.mark.parametrize(("level", "sigma"), [(100, 0.01), (1e-200, 1e-8), (1e200, 0.3), (1, 1e-5)])
@pytest.mark.parametrize("opens", ["gaps", "continuous", "rebased"])
def test_simulated_bars_pass_unchanged(level, sigma, opens, made_up, same):
    wander = np.exp(np.sin(np.arange(5000) / 50) + np.random.default_rng(1).normal(0, 0.4, 5000))
    frame = made_up(5000, level=level, sigma=sigma * wander, decimals=None, freq=None)
    if opens == "rebased":
        frame = frame.div(frame["open"], axis=0) * level
    elif opens == "continuous":
        frame["open"] = frame["close"].shift().fillna(frame["open"])
        frame = frame.assign(high=frame.max(axis=1), low=frame.min(axis=1))
    bars = read_bars(frame)
    same(bars, frame)
    assert bars.notes == ()
    assert bars.bars_per_year is None
    assert not bars.moves.tick.any()


@pytest.mark.parametrize("name", ["nasdaq", "sp500"])
def test_the_examples_pass_unchanged(name, same):
    frame = pytest.importorskip(f"arch.data.{name}").load().rename(columns=str.lower)
    same(read_bars(frame, strict=True), frame)
    same(example_bars(name, strict=True), frame)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 39),
            st.integers(0, 3),
            st.sampled_from([NAN, 0, -1, 1e-9, 0.99, 1 + 1e-9, 1.01, 50]),
        ),
        max_size=12,
    )
)
def test_the_range_always_holds_the_open_and_close(made_up, damage):
    frame = made_up(40)
    for row, column, factor in damage:
        frame.iloc[row, column] *= factor
    bars = read_bars(frame)
    moves = bars.moves
    assert not (moves.low > np.fmin(0, moves.close)).any()
    assert not (moves.high < np.fmax(0, moves.close)).any()
    assert not np.isinf([moves.close, moves.low, moves.high, bars.gaps]).any()
    changed = ~np.isclose(bars.to_frame(), frame, rtol=0, atol=0, equal_nan=True).all(axis=1)
    assert set(np.flatnonzero(changed)) <= set(bars.findings["row"])
