"""The models of ter Horst, Rodriguez, Gzyl and Molina, and their weekly series."""

from pathlib import Path
from typing import Any

import estimators as est

OBSERVED = {"STSV": "close", "RASV": "range", "RCSV": "range-close", "EXSV": "ochl"}
WEEKLY = {
    "stooq_SPX_weekly.csv": "weekly S&P 500 bars that cover April 1997 to April 2007, dated by week end"
}


def paper_model(bars: Any, name: str) -> est.StochasticVolatility:
    """One factor, no leverage, continuous paths; and a drift, unless the range alone is observed."""
    return est.StochasticVolatility(
        bars, OBSERVED[name], factors=1, leverage=False, discrete=False, drift=name != "RASV"
    )


def weekly_bars(folder: Path | None) -> est.Bars:
    """The 520 weeks from that of 21 April 1997."""
    assert folder is not None
    return est.read_bars(folder / next(iter(WEEKLY)))["1997-04-21":][:520]
