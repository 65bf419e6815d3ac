"""Tell what kind of source this is, by its type and its first bytes."""

import os
import re
from pathlib import Path
from typing import IO, Any, TypeAlias

import pandas as pd

from estimators.core.errors import InputError
from estimators.data.options import Options
from estimators.data.tables import files
from estimators.data.tables.decoding import as_utf8
from estimators.data.tables.delimited import delimited_table
from estimators.data.tables.frames import frame_table, parquet_table, series_table
from estimators.data.tables.table import Table
from estimators.data.tables.workbook import workbook_table

Source: TypeAlias = str | os.PathLike[str] | IO[Any] | pd.DataFrame | pd.Series


def open_table(source: Source, options: Options) -> Table:
    if isinstance(source, pd.DataFrame):
        return frame_table(source)
    if isinstance(source, pd.Series):
        return series_table(source)
    if isinstance(source, str | os.PathLike):
        data = files.read_file(Path(source), options.max_megabytes)
    elif hasattr(source, "read"):
        data = files.read_stream(source, options.max_megabytes)
    else:
        raise InputError(
            f"bars come from a path, a DataFrame or a Series of closes, not {type(source).__name__}"
        )
    data = files.unpacked(data, options.max_megabytes)
    if data[:4] == b"PAR1":
        return parquet_table(data[:], options.max_megabytes)
    if data[:4] in (files.ZIP, b"\xd0\xcf\x11\xe0"):
        return workbook_table(data[:], options)
    data = as_utf8(data, options.encoding)
    if not re.search(rb"\S", data):
        raise InputError("the file is empty")
    return delimited_table(data, options)
