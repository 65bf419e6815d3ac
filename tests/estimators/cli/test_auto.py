import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import estimators as est
from estimators.cli import main


@pytest.fixture
def prices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dates = pd.date_range("2020-01-01", periods=303, name="date")
    inputs = pd.DataFrame({"news": dates.day == 28, "sunday": dates.day_of_week == 6}, dates).astype(float)
    truth = {"alpha": -4.5, "phi": 0.95, "tau": 0.1, "beta_news": 0.8, "beta_sunday": -0.7}
    frame = est.simulate_bars(truth, 303, inputs=inputs, seed=1).iloc[:, :4].join(inputs["news"])
    frame[:300].to_csv("prices.csv")
    frame[300:].to_csv("later.csv")
    return frame


def ochl(line, status=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_fit_save_forecast_and_update(prices, tmp_path):
    fit = est.auto_model(prices[:300], covariates="news").fit()
    record = ochl("fit prices.csv --auto --covariate news --json --save fit --plot a.png --picture season")
    assert json.loads(record.stdout)["params"] == pytest.approx(fit.params.to_dict(), abs=1e-6)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "--future" in ochl("forecast fit", 2).stderr
    ochl("forecast fit --horizon 3 --future later.csv --open 90 -o ahead.csv")
    expected = fit.forecast(3, future=prices[300:], open=90)
    np.testing.assert_allclose(pd.read_csv("ahead.csv", index_col=0), expected, rtol=1e-5)
    updated = json.loads(ochl("update fit later.csv --json").stdout)
    assert updated["loglik"] == pytest.approx(fit.apply(prices).loglik)


def test_backtest_and_batch(prices):
    record = json.loads(ochl("backtest prices.csv --auto --json").stdout)
    assert record["log_score"] == pytest.approx(est.backtest(est.auto_model(prices[:300])).log_score)
    ochl("batch prices.csv --auto --covariate news --workers 1 --folder fits")
    assert pd.read_csv("fits/summary.csv")["beta_news"].iloc[0] == pytest.approx(0.8, abs=0.3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit prices.csv --auto --constant", "--auto is for"),
        ("fit prices.csv --auto --covariate vix", "vix"),
        ("forecast prices.csv --open 90", "--open needs"),
        ("forecast prices.csv --horizon 1000000000", "at most 100,000"),
        ("fit prices.csv --plot a.png --picture season", "no season"),
    ],
)
def test_mistakes_get_one_line(prices, line, message):
    assert message in ochl(line, 2).stderr.splitlines()[-1]


@pytest.mark.parametrize("command", ["forecast", "backtest"])
def test_every_command_says_what_was_chosen(prices, command):
    assert "weekday season" in " ".join(ochl(f"{command} prices.csv --auto").stdout.split())


def test_a_forecast_carries_the_remarks_on_its_fit(prices):
    assert "the residuals have a season" in ochl("forecast prices.csv").stdout
