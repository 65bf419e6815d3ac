import errno
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import estimators as est
from estimators.cli import main

TRUTH = {"alpha": -4.5, "phi": 0.95, "tau": 0.15, "rho": -0.4, "omega": 0.15, "delta": 0.05}


@pytest.fixture
def prices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = est.simulate_bars(TRUTH, 300, seed=1)[["open", "high", "low", "close"]]
    frame.index = pd.bdate_range("2020-01-01", periods=300, name="date")
    frame.to_csv("prices.csv")
    return frame


def ochl(line, status=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_fit_gives_what_python_gives(prices, tmp_path):
    record = json.loads(ochl("fit prices.csv --json -o path.csv --plot path.png").stdout)
    fit = est.StochasticVolatility(prices).fit()
    assert (record["bars"], record["converged"]) == (300, True)
    assert record["loglik"] == pytest.approx(fit.loglik, abs=1e-6)
    assert record["params"] == pytest.approx(fit.params.to_dict(), abs=1e-4)
    written = pd.read_csv("path.csv", index_col="date", parse_dates=True)
    np.testing.assert_allclose(written["smoothed"], fit.volatility["smoothed"], rtol=1e-4)
    assert (tmp_path / "path.png").read_bytes().startswith(b"\x89PNG")


def test_flags_choose_the_model(prices):
    text = ochl("fit prices.csv --factors 1 --no-leverage --continuous --observe range --fix phi=0.9").stdout
    assert text.startswith("Stochastic volatility: observing range, one factor\n")
    assert "fixed" in text
    assert "% annualised" in text
    assert "sigma" in json.loads(ochl("fit prices.csv --constant --json").stdout)["params"]


def test_dynamics_reach_the_model_of_two_assets(prices, monkeypatch):
    def refuse(model, **_):
        raise est.InputError(" ".join(parameter.name for parameter in model.parameters))

    monkeypatch.setattr(est.BivariateVolatility, "fit", refuse)
    est.simulate_bars(TRUTH, 300, seed=2)[list(prices)].set_index(prices.index).to_csv("other.csv")
    assert "psi12" in ochl("fit prices.csv other.csv --dynamics var", status=2).stderr


def test_two_files_without_tickers_go_by_their_names(prices):
    other = est.simulate_bars(TRUTH, 300, seed=2)[list(prices)].set_index(prices.index)
    other.to_csv("other.csv")
    record = json.loads(ochl("fit prices.csv other.csv --constant --observe close --json").stdout)
    assert record["symbol"] == "prices and other"


def test_a_pair_from_one_file_is_fitted_updated_and_forecast(prices):
    other = est.simulate_bars(TRUTH, 300, seed=2)[list(prices)].set_index(prices.index)
    for name, count in (("early.csv", 35), ("all.csv", 40)):
        pd.concat({"A": prices[:count], "B": other[:count]}, names=["ticker"]).to_csv(name)
    ochl("fit early.csv --symbol B --symbol A --observe close --particles 300 --seed 1 --save fit.ochl")
    ochl("update fit.ochl all.csv all.csv --symbol B --symbol A --save fit.ochl")
    fit = est.load("fit.ochl")
    assert (fit.model.names, len(fit.model.index)) == (("B", "A"), 40)
    text, ahead = ochl("forecast fit.ochl --horizon 1").stdout, fit.forecast(1, annualise=True).iloc[0]
    assert f"{ahead['sigma2_annualised']:.2%}" in text and f"{ahead['correlation_upper']:.3f})" in text
    assert f"{fit.risk(0.1).iloc[0, 0]:.2%}" in ochl("forecast fit.ochl --level 0.1 --horizon 1").stdout
    assert "one ticker, not 2" in ochl("check all.csv --symbol A --symbol B", status=2).stderr


def test_a_pair_gives_its_risk_its_hedge_and_a_backtest(prices):
    est.simulate_bars(TRUTH, 300, seed=2)[list(prices)].set_index(prices.index).to_csv("other.csv")
    pair = "prices.csv other.csv --observe close"
    ochl(f"fit {pair} --method mle --save fit.ochl --output path.csv --plot hedge.png --picture hedge")
    fit = est.load("fit.ochl")
    np.testing.assert_allclose(pd.read_csv("path.csv")["hedge_ratio_predicted"], fit.hedge_ratio["predicted"])
    record = json.loads(ochl("forecast fit.ochl --weights 0.6 -0.4 --horizon 1 --json").stdout)
    losses = [row["value_at_risk"] for row in record["risk"]]
    np.testing.assert_allclose(losses, fit.risk(weights=(0.6, -0.4))["value_at_risk"])
    assert record["hedge_ratio"] == pytest.approx(fit.hedge_ratio["predicted"].iloc[-1], abs=0.1)
    assert f"{losses[0]:.2%}" in ochl("forecast fit.ochl --weights 0.6 -0.4 --horizon 1").stdout
    assert f" {1e6 * losses[0]:,.2f} " in ochl("forecast fit.ochl --weights 6e5 -4e5 --horizon 1").stdout
    text = ochl(f"backtest {pair} --weights 1 0 --output tested.csv").stdout
    assert "both open-to-close log returns" in text and "hedged return" in text
    np.testing.assert_allclose(
        pd.read_csv("tested.csv")["open_to_close"], np.log(prices.close / prices.open)[150:]
    )
    for command, cause in (("forecast", "needs two files"), ("backtest", "two assets")):
        assert cause in ochl(f"{command} prices.csv --factors 1 --weights 1 1", status=2).stderr


def test_a_constant_pair_is_forecast_backtested_and_compared(prices):
    est.simulate_bars(TRUTH, 300, seed=2)[list(prices)].set_index(prices.index).to_csv("other.csv")
    pair = "prices.csv other.csv --observe close --constant"
    ochl(f"fit {pair} --save free.ochl")
    ochl(f"fit {pair} --fix rho=0.8 --save wrong.ochl")
    record = json.loads(ochl("compare wrong.ochl free.ochl --json").stdout)
    assert (record["best"], record["criterion"]) == ("free.ochl", "likelihood")
    assert record["table"][0]["loglik"] == pytest.approx(est.load("free.ochl").loglik)
    assert "at least two fits" in ochl("compare free.ochl", status=2).stderr
    assert "Hedge ratio" in ochl("forecast free.ochl --plot ahead.png").stdout
    assert "hedged return" in ochl(f"backtest {pair}").stdout


def test_the_forecast_picture_has_the_coverage_asked_for(prices, monkeypatch):
    drawn = []
    monkeypatch.setattr("estimators.cli.output.write_picture", lambda draw, _: drawn.append(draw()))
    record = json.loads(ochl("forecast prices.csv --horizon 2 --coverage 0.5 --plot f.png --json").stdout)
    band, first = drawn[0].collections[0], record["forecast"][0]
    x, y = band.get_paths()[0].vertices.T
    assert band.get_label() == "50% interval"
    assert y[x == 1].max() / y[x == 1].min() == pytest.approx(
        first["open_to_close_upper"] / first["open_to_close_lower"]
    )


def test_the_daily_routine(prices):
    prices[:250].to_csv("early.csv")
    ochl("fit early.csv --save fit.ochl")
    ochl("update fit.ochl prices.csv --save fit.ochl")
    assert json.loads(ochl("show fit.ochl --json").stdout)["bars"] == 300
    record = json.loads(ochl("forecast fit.ochl --horizon 3 --json").stdout)
    expected = est.StochasticVolatility(prices[:250]).fit().apply(prices).forecast(3)
    np.testing.assert_allclose(
        [row["open_to_close"] for row in record["forecast"]], expected["open_to_close"], rtol=1e-4
    )
    assert {row["horizon"] for row in record["risk"]} == {1, 3}
    assert "is a saved fit" in ochl("fit fit.ochl", status=2).stderr
    assert "expected shortfall" in ochl("forecast fit.ochl").stdout


@pytest.mark.parametrize("cells", [",,,,", ",null,null,null,null", ",100,101,99,"])
def test_an_update_may_be_one_row_without_a_close(prices, tmp_path, cells):
    (tmp_path / "holiday.csv").write_text(f"date,open,high,low,close\n2021-03-01{cells}\n")
    ochl("fit prices.csv --factors 1 --save fit.ochl")
    assert json.loads(ochl("update fit.ochl holiday.csv --json").stdout)["bars"] == 301
    holiday = pd.read_csv("holiday.csv", index_col="date", parse_dates=True)
    fit = est.load("fit.ochl")
    assert fit.update(holiday).loglik == fit.apply(pd.concat([prices, holiday])).loglik
    assert "has no prices" in ochl("fit holiday.csv", status=2).stderr


def test_a_constant_volatility_is_forecast_too(prices):
    assert "expected shortfall" in ochl("forecast prices.csv --constant --plot ahead.png").stdout


def test_a_closed_pipe_loses_no_file(prices, tmp_path, monkeypatch):
    def closed(record):
        raise BrokenPipeError(errno.EPIPE, "Broken pipe")

    monkeypatch.setattr("estimators.cli.output.print_json", closed)
    for command in ("fit", "forecast", "backtest"):
        ochl(f"{command} prices.csv --factors 1 --json -o {command}.csv", status=1)
        assert (tmp_path / f"{command}.csv").exists()


def test_backtest(prices):
    record = json.loads(
        ochl("backtest prices.csv --start 2020-10-01 --factors 1 --json --save b.ochl").stdout
    )
    assert record["bars"] == len(prices["2020-10-01":]) == len(est.load("b.ochl").predictions)
    assert len(record["coverage"]) == 4


def test_batch_reports_a_bad_ticker_and_resumes(prices):
    pd.concat({"GOOD": prices, "SHORT": prices[:5]}, names=["symbol"]).to_csv("many.csv")
    line = "batch many.csv --folder fits --workers 1 --factors 1 --json"
    first, second = (json.loads(ochl(line, status=1).stdout) for _ in range(2))
    assert list(first["errors"]) == ["SHORT"]
    assert (first["resumed"], second["resumed"]) == ([], ["GOOD"])
    assert first["fits"] == second["fits"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit absent.csv", "absent.csv"),
        ("fit headless.csv", "close"),
        ("fit constant.csv", "constant"),
        ("fit short.csv", "too few bars"),
        ("fit", "give a file"),
        ("fit --example dow", "nasdaq"),
        ("fit prices.csv --method em", "'liu-west'"),
        ("fit prices.csv --fix kappa=1", "it has alpha"),
        ("fit prices.csv --constant --factors 1", "--factors does not apply"),
        ("fit prices.csv --dynamics var", "--dynamics needs two files"),
        ("fit prices.csv prices.csv --constant --dynamics var", "--dynamics does not apply"),
        ("batch prices.csv --method em", "'liu-west'"),
        ("fit prices.csv -o prices.csv", "would overwrite"),
        ("fit prices.csv -o nowhere/path.csv", "no folder"),
        ("fit prices.csv --plot path.txt", ".png"),
        ("show prices.csv", "not a saved fit"),
    ],
)
def test_bad_input_gets_one_line_and_status_two(prices, line, cause):
    prices.drop(columns="close").to_csv("headless.csv")
    (prices * 0 + 7).to_csv("constant.csv")
    prices[:6].to_csv("short.csv")
    result = ochl(line, status=2)
    assert result.stdout == ""
    assert cause in result.stderr
    assert len(result.stderr.splitlines()) == 1


def test_help_loads_no_numerical_code():
    script = "import sys, estimators.cli; print(*sorted({'numpy', 'pandas', 'numba'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
