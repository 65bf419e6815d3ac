"""From files and tables to clean price bars."""

from estimators.data.bars import Bars
from estimators.data.moves import Moves
from estimators.data.reader import example_bars, list_symbols, read_all_bars, read_bars, read_ticks

__all__ = ["Bars", "Moves", "example_bars", "list_symbols", "read_all_bars", "read_bars", "read_ticks"]
