import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import estimators as est
from estimators.cli import main


@pytest.fixture
def spread(made_up):
    frame = made_up(200, level=100.0)
    return (frame - frame["close"].iloc[100]).round(2)


@pytest.fixture
def wider(clean):
    return clean.assign(Volume=np.arange(60) * 1000, **{"VIX Index": np.linspace(10, 20, 60).round(2)})


def test_levels_keep_zeros_and_negative_values(spread, write, same):
    bars = est.read_bars(write(spread.to_csv()), levels=True)
    same(bars, spread)
    assert (spread == 0).any(axis=None)
    assert bars.levels
    assert not bars.findings["repaired"].any()
    with pytest.raises(est.InputError, match="--as-levels"):
        est.read_bars(spread)
    with pytest.raises(est.InputError, match=r"the bar of 2021-\S+ is not above zero"):
        _ = bars.moves


def test_the_rules_for_levels_do_not_depend_on_where_zero_is(spread):
    spread.iloc[5, [1, 2]] = spread.iloc[5, [2, 1]]
    spread.iloc[9] = spread.iloc[9, 0]
    spread.iloc[20, 1] = spread.iloc[20, [0, 3]].max() - 0.01
    above, below = (est.read_bars((spread + shift).round(2), levels=True) for shift in (500, -500))
    assert {"swapped", "flat", "outside"} <= set(above.findings["rule"])
    assert above.notes == below.notes
    np.testing.assert_allclose(above.to_frame() - 1000, below.to_frame())


def test_levels_stay_levels(spread, same):
    bars = est.read_bars(spread, levels=True)
    same(bars[:50].join(spread[50:]), spread)
    assert bars[:50].levels
    assert est.read_bars(bars).levels
    weeks = spread.resample("W").agg({"open": "first", "high": "max", "low": "min", "close": "last"})
    same(bars.resample("W"), weeks)
    trades = pd.Series([-1.0, 0.0, 2.0, -3.0], pd.date_range("2024-01-02", periods=4, freq="s"))
    assert est.read_bars(trades, levels=True, resample="D").to_frame().iloc[0].tolist() == [-1, 2, -3, -3]


def test_inputs_follow_their_rows(wider, write):
    bars = est.read_bars(write(wider[::-1].to_csv()), inputs=("volume", "vix_index"))
    expected = wider.iloc[:, 4:].to_numpy(float)
    assert list(bars.inputs) == ["volume", "vix_index"]
    assert bars.inputs.index.equals(bars.index)
    np.testing.assert_array_equal(bars.inputs, expected)
    np.testing.assert_array_equal(bars[10:20].inputs, expected[10:20])
    np.testing.assert_array_equal(bars[:30].join(wider[20:], overlap=True).inputs, expected)
    assert est.read_bars(wider).inputs.shape == (60, 0)


def test_each_ticker_has_its_own_input(wider):
    table = pd.concat({"A": wider, "B": wider * 2}, axis=1)
    for source in (table, table.set_axis([".".join(pair) for pair in table], axis=1)):
        np.testing.assert_array_equal(
            est.read_bars(source, "B", inputs="volume").inputs["volume"], 2 * wider["Volume"]
        )


def test_inputs_that_cannot_be_had_are_refused(wider, clean):
    with pytest.raises(est.InputError, match="no column 'oi'"):
        est.read_bars(wider, inputs=["oi"])
    with pytest.raises(est.InputError, match="row 0 has 'much'"):
        est.read_bars(wider.assign(Volume="much"), inputs=["volume"])
    with pytest.raises(est.InputError, match="add up volume"):
        est.read_bars(wider, inputs=["volume"], resample="W")
    with pytest.raises(est.InputError, match="read without 'volume'"):
        est.read_bars(wider[:30], inputs=["volume"]).join(est.read_bars(clean[30:]))


def test_both_are_saved_and_updated_from_the_command(wider, write, tmp_path):
    saved, run = str(tmp_path / "fit.ochl"), CliRunner().invoke
    flags = ["--as-levels", "--input", "volume", "--method", "qmle", "--save", saved]
    assert run(main, ["fit", str(write(wider[:55].to_csv())), *flags]).exit_code == 0
    assert run(main, ["update", saved, str(write(wider.to_csv())), "--save", saved]).exit_code == 0
    (bars,) = est.load(saved).model.data
    assert bars.levels
    np.testing.assert_array_equal(bars.inputs["volume"], wider["Volume"])
