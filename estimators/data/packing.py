"""Bars as plain arrays and JSON values, for files that hold no pickle."""

from collections.abc import Mapping
from datetime import timedelta, timezone, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from estimators.data.cleaning.pipeline import Cleaned
from estimators.data.raw import CODES, Findings, RawBars

Arrays = dict[str, np.ndarray]


def pack(raw: RawBars, cleaned: Cleaned) -> tuple[Arrays, dict[str, Any]]:
    labels, index = _pack_index(raw.index)
    arrays = {"index": labels, "source_prices": raw.prices, "source_rows": raw.rows, "lengths": raw.lengths}
    arrays |= vars(cleaned) | {f"finding_{name}": array for name, array in vars(raw.findings).items()}
    arrays |= {f"input_{number}": values for number, values in enumerate(raw.inputs.values())}
    return arrays, {
        "index": index,
        "symbol": raw.symbol,
        "levels": raw.levels,
        "inputs": list(raw.inputs),
        "signed": raw.signed,
        "adjusted": raw.adjusted,
        "close_before": None if np.isnan(raw.close_before) else float(raw.close_before),
        "bars_per_year": raw.bars_per_year,
        "trust": list(raw.trust),
        "remarks": list(raw.remarks),
        "rules": list(CODES),
    }


def unpack(arrays: Mapping[str, np.ndarray], values: Mapping[str, Any]) -> tuple[RawBars, Cleaned]:
    codes = np.array([CODES[name] for name in dict.fromkeys(values["rules"])])  # the catalogue grows
    flags = np.zeros(arrays["flags"].shape, np.uint64)
    for saved, code in enumerate(codes.tolist()):
        flags |= (arrays["flags"].astype(np.uint64) >> saved & 1) << code
    found = [arrays[f"finding_{name}"] for name in ("bars", "rules", "rows", "prices")]
    raw = RawBars(
        _unpack_index(arrays["index"], values["index"]),
        arrays["source_prices"],
        arrays["source_rows"],
        arrays["lengths"],
        symbol=values["symbol"],
        levels=values.get("levels", False),
        inputs={name: arrays[f"input_{number}"] for number, name in enumerate(values.get("inputs", ()))},
        signed=values["signed"],
        adjusted=values["adjusted"],
        close_before=np.nan if values["close_before"] is None else float(values["close_before"]),
        bars_per_year=None if values["bars_per_year"] is None else float(values["bars_per_year"]),
        trust=tuple(values["trust"]),
        remarks=tuple(values["remarks"]),
        findings=Findings(found[0], codes[found[1]], found[2], found[3]),
    )
    cleaned = Cleaned(arrays["prices"], arrays["steps"], arrays["gaps"], flags)
    count, kept = len(raw), len(raw.findings.bars)
    forms = (
        ("f", (4, count), (raw.prices, cleaned.prices)),
        ("f", (count,), (raw.lengths, cleaned.steps, cleaned.gaps, *raw.inputs.values())),
        ("iu", (count,), (raw.rows, flags)),
        ("iu", (kept,), found[:3]),
        ("f", (4, kept), found[3:]),
    )
    if any(
        array.dtype.kind not in kinds or array.shape != shape
        for kinds, shape, part in forms
        for array in part
    ):
        raise ValueError("an array has the wrong shape or type")
    if (
        not all(isinstance(text, str) for text in raw.remarks)
        or not ((found[0] >= 0) & (found[0] < count)).all()
    ):
        raise ValueError("a note or a finding is out of place")
    return raw, cleaned


def _pack_index(index: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    about: dict[str, Any] = {"name": None if index.name is None else str(index.name)}
    if isinstance(index, pd.DatetimeIndex):
        return index.asi8, about | {
            "unit": index.unit,
            "zone": None if index.tz is None else zone_name(index.tz),
        }
    return index.to_numpy(dtype=None if index.dtype.kind in "iufm" else str), about


def _unpack_index(labels: np.ndarray, about: Mapping[str, Any]) -> pd.Index:
    if "unit" not in about:
        return pd.Index(labels, name=about["name"])
    index = pd.DatetimeIndex(labels.view(f"datetime64[{about['unit']}]"), name=about["name"])
    zone = about["zone"]
    if zone is None:
        return index
    return index.tz_localize("UTC").tz_convert(zone_of(zone))


def zone_name(zone: tzinfo) -> str | float:
    """An IANA name, or seconds east of Greenwich."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if (offset := zone.utcoffset(None)) is not None:
        return offset.total_seconds()
    return str(getattr(zone, "_filename", "UTC")).rpartition("zoneinfo/")[2]  # dateutil's zones


def zone_of(name: str | float) -> str | tzinfo:
    """The inverse of `zone_name`, in a form that pandas takes."""
    return name if isinstance(name, str) else timezone(timedelta(seconds=name))
