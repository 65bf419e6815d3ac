"""Put local times in the zone that their UTC offsets, their zone's name or the user gives."""

from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from estimators.core.errors import InputError
from estimators.data.cells.stamps import NO_OFFSET, Stamps
from estimators.data.cells.zone_names import OFFSETS, winter_offset, zone_called
from estimators.data.options import listing, option
from estimators.data.raw import Integers

# Offsets that change with the season are matched to one of these, so that days end at local midnight.
EXCHANGE_ZONES = """America/New_York America/Chicago Europe/London Europe/Berlin Europe/Helsinki
    Australia/Sydney Pacific/Auckland America/Los_Angeles America/Denver America/Sao_Paulo America/Santiago
    America/Mexico_City Asia/Jerusalem Europe/Moscow"""


def chosen_zone(name: str) -> ZoneInfo:
    if (zone := zone_called(name)) is None:
        raise InputError(f"{option('timezone', name)} is not a zone like America/New_York")
    return zone


def in_zone(index: pd.DatetimeIndex, zone: tzinfo) -> pd.DatetimeIndex:
    if index.tz is not None:
        return index.tz_convert(zone)
    # In the hour that repeats each autumn, the first of two equal times is the one in summer time.
    return index.tz_localize(zone, ambiguous=~index.duplicated(), nonexistent="NaT")


def with_written_zone(local: pd.DatetimeIndex, stamps: Stamps, wanted: ZoneInfo | None) -> pd.DatetimeIndex:
    """Local midnights are plain dates. A name with several meanings leaves the local clock as it is."""
    offsets, names = stamps.offsets, stamps.zone_names - set(OFFSETS)
    has_offsets = bool((offsets != NO_OFFSET).any())
    if not (has_offsets or names) or _all_midnights(local):
        return local
    if len(names) > 1:
        raise InputError(f"the dates name several zones ({listing(sorted(names))}); write them all one way")
    name = "".join(names)
    if has_offsets:
        winter = winter_offset(name, stamps.zone_names)
        return _with_offsets(local, np.where(offsets == NO_OFFSET, winter, offsets) if winter else offsets)
    if zone := zone_called(name):
        return in_zone(local, zone)
    year = local.max().year
    if wanted and name not in {wanted.tzname(datetime(year, month, 1)) for month in (1, 7)}:
        raise InputError(
            f"the dates are in {name}, which {wanted} does not use; set timezone to their own zone"
        )
    return local


def _all_midnights(local: pd.DatetimeIndex) -> bool:
    ticks = (local.dropna() if local.hasnans else local).asi8
    day = np.timedelta64(1, "D") // np.timedelta64(1, local.unit)
    return not any((part % day).any() for part in np.split(ticks, [100]))


def _with_offsets(local: pd.DatetimeIndex, offsets: Integers) -> pd.DatetimeIndex:
    known = np.flatnonzero(local.notna()) if local.hasnans else slice(None)
    second = np.timedelta64(1, "s") // np.timedelta64(1, local.unit)
    offsets = offsets[known]
    if offsets.min() == NO_OFFSET:
        raise InputError("some dates have a UTC offset or zone and some have none; write them all one way")
    ticks = local.asi8.copy()
    ticks[known] -= offsets * np.int64(second)
    universal = pd.DatetimeIndex(ticks.view(local.dtype), tz="UTC", copy=False)
    changes = np.flatnonzero(offsets[1:] != offsets[:-1])[:1000]
    if not len(changes) and abs(offsets[0]) < 86_400:
        return universal.tz_convert(timezone(timedelta(seconds=int(offsets[0]))))
    rows = np.concatenate([changes, changes + 1])
    rows = rows if isinstance(known, slice) else known[rows]
    for zone in EXCHANGE_ZONES.split():
        if universal[rows].tz_convert(zone).tz_localize(None).equals(local[rows]):
            return universal.tz_convert(zone)
    return universal
