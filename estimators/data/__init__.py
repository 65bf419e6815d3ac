"""From files and tables to clean price bars."""

from estimators.data.bars import Bars
from estimators.data.examples import example_bars
from estimators.data.moves import Moves
from estimators.data.reader import read_bars

__all__ = ["Bars", "Moves", "example_bars", "read_bars"]
