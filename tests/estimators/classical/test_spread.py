import numpy as np
import pandas as pd
import pytest

from estimators import InputError
from estimators.core.errors import DataWarning
from estimators.models.one_asset import ConstantVolatility
from estimators.simulation.bars import simulate_bars
from estimators.workflows.classical.from_bars import classical_volatility
from estimators.workflows.classical.spread import remove_spread

SIGMA, TICK = 0.0011 * np.sqrt(288), 1 / 16


def bounced(trades):
    """Alizadeh, Brandt and Diebold's market. Rounding outwards makes the mean spread three ticks."""
    market = {"tick": TICK, "spread": 2 * TICK, "price": 25, "restart": True}
    return simulate_bars({"sigma": SIGMA}, 10_000, trades=trades, seed=1, **market)


@pytest.mark.filterwarnings("ignore::estimators.core.errors.DataWarning")
def test_it_removes_most_of_the_bias_of_the_papers_bounce_model():
    bars = bounced(288)
    assert ConstantVolatility(bars).fit().params["sigma"] > 1.2 * SIGMA
    corrected = ConstantVolatility(remove_spread(bars, 3 * TICK)).fit()
    assert corrected.params["sigma"] == pytest.approx(SIGMA, rel=0.04)


def test_it_restores_the_range_under_continuous_trading():
    corrected = remove_spread(bounced(None), 3 * TICK)
    assert classical_volatility(corrected, "parkinson") == pytest.approx(SIGMA, rel=0.02)


def test_ends_move_with_the_extremes_and_narrow_bars_are_counted():
    rows = [[100, 102, 100, 101], [101, 101.25, 101, 101], [101.5, np.nan, np.nan, 102]]
    with pytest.warns(DataWarning, match="1 of 3 bars"):
        bars = remove_spread(pd.DataFrame(rows, columns=["open", "high", "low", "close"]), 0.5)
    expected = [[100.25, 101.75, 100.25, 101], [101.125] * 4, rows[2]]
    np.testing.assert_array_equal(bars.to_frame(), expected)


@pytest.mark.parametrize("spread", [-1, np.nan, [1, 2], "wide"])
def test_a_bad_spread_is_named(spread):
    with pytest.raises(InputError, match="spread must be"):
        remove_spread(simulate_bars({"sigma": 0.01}, 5, seed=0), spread)
