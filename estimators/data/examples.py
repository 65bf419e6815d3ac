"""The daily index bars that the ``arch`` package ships."""

import importlib.util
from pathlib import Path
from typing import Any

from estimators.core.errors import InputError
from estimators.data.bars import Bars
from estimators.data.reader import read_bars

EXAMPLES = ("nasdaq", "sp500")


def example_bars(name: str, **options: Any) -> Bars:
    """5,031 daily bars, 1999 to 2018, of ``"nasdaq"`` or ``"sp500"``.

    Needs the ``examples`` extra, and takes the options of ``read_bars``.
    """
    if name not in EXAMPLES:
        raise InputError(f"there is no example {name!r}; choose {' or '.join(EXAMPLES)}")
    package = importlib.util.find_spec("arch")  # importing it would take a second
    if package is None or package.origin is None:
        raise InputError("the example data comes with the arch package: pip install arch")
    options.setdefault("symbol", name)
    return read_bars(Path(package.origin).parent / "data" / name / f"{name}.csv.gz", **options)
