"""The profile of ln(sigma) over the week or the day, learnt from the sizes of the bars.

Each bar's log range, less its local mean, is averaged by slot. The means are then shrunk: over the day
towards a smooth curve, and otherwise towards 0. Only what clearly stands out is kept.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.special import chdtrc

from estimators.core.arrays import Floats, Indices, Mask
from estimators.core.errors import InputError
from estimators.data.frequency import is_intraday
from estimators.data.packing import zone_name, zone_of

SEASONS = ("weekday", "time-of-day", "auto")
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")

_MINUTES_A_DAY = 1440
_NIGHT = pd.Timedelta(hours=4)  # longer than any lunch break
# Stamps in UTC slide against a market's hours when its clocks change. The time since the session opened
# mends that where there are nights, and New York's clock does for the markets that never close.
_CLOCKS = ("wall", "session", "America/New_York")
_OTHER_CLOCK_COST = 10.0  # in twice the log-likelihood, so that chance does not choose one
_FEWEST_CYCLES = 3  # with fewer days or weeks, a slot's mean cannot be told from its noise
_FEWEST_WEEKS = 12  # for an effect of each hour of the week
_MOST_UNSEEN = 0.2  # of the bars; a change of the clocks moves fewer than this out of a session's hours
_GARROTE = 3.0  # an effect is dropped unless its square is this many times its sampling variance
_STIFFNESSES = np.geomspace(1, 1e6, 25)  # of the curve: from steps of 1 between slots to an almost flat one


@dataclass(frozen=True, eq=False)
class Profile:
    """Terms of ln(sigma) by date. Each table has the columns ``effect`` and ``standard_error``."""

    season: str
    """What was asked for, out of `SEASONS`."""
    clock: str = "wall"
    by_minute: pd.DataFrame = field(default_factory=pd.DataFrame)
    """By minute of the day. The minutes between these are interpolated."""
    by_week: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Added to those, by hour of the week; or alone, by weekday. A slot that is not there has no effect."""
    note: str = ""
    """Why there is no profile, if there is none."""
    zone: str | float | None = None
    """Of the intraday stamps that it was learnt from. Stamps in another zone are converted to it."""

    def __bool__(self) -> bool:
        return not self.note

    @property
    def name(self) -> str:
        return "time-of-day" if len(self.by_minute) else "weekday"

    def values(self, index: pd.Index) -> Floats:
        """The term of each bar."""
        minutes, week = self._minutes(index), np.zeros(7 * 24)
        if len(self.by_week):
            week[self.by_week.index] = self.by_week["effect"]
        if not len(self.by_minute):
            return week[minutes // _MINUTES_A_DAY]
        day = np.interp(minutes, self.by_minute.index, self.by_minute["effect"], period=_MINUTES_A_DAY)
        return day + week[minutes // 60]

    def notes(self, index: pd.Index) -> tuple[str, ...]:
        """Why there is no profile, or that it does not suit these bars."""
        if not len(self.by_minute):
            return (self.note,) if self.note else ()
        hours = self._minutes(index) % _MINUTES_A_DAY // 60
        if (share := 1 - np.isin(hours, self.by_minute.index // 60).mean()) <= _MOST_UNSEEN:
            return ()
        return (
            f"{share:.0%} of the bars lie outside the hours on which the season was learnt: check their "
            "time zone and their length, or fit again",
        )

    def _minutes(self, index: pd.Index) -> Indices:
        if not isinstance(index, pd.DatetimeIndex):
            raise InputError("this model has a season, so its bars need dates")
        if self.zone is not None:  # stamps without a zone are taken to be in this one
            zone, winter = zone_of(self.zone), np.zeros(len(index), bool)
            index = (
                index.tz_convert(zone)
                if index.tz
                else index.tz_localize(zone, ambiguous=winter, nonexistent="shift_forward")
            )
        return _minutes_of_week(index, self.clock)

    def table(self) -> pd.DataFrame:
        """By labels such as ``Mon``, ``09:30`` and ``Fri 14h``."""
        if not len(self.by_minute):
            return self.by_week.rename(index=WEEKDAYS.__getitem__).rename_axis("weekday")
        times = self.by_minute.rename(index=lambda minute: f"{minute // 60:02}:{minute % 60:02}")
        hours = self.by_week.rename(index=lambda hour: f"{WEEKDAYS[hour // 24]} {hour % 24:02}h")
        return pd.concat([times, hours] if len(hours) else [times]).rename_axis("time")


def learn_profile(season: str, index: pd.Index, log_sizes: Floats) -> Profile:
    """From a crude ln(sigma) of each bar, NaN where there is none."""
    found = _slots(season, index, np.isfinite(log_sizes))
    if isinstance(found, str):
        return Profile(season, note=f"no season: {found}")
    (clocks, slots, cycle), sizes = found, pd.Series(log_sizes).dropna()
    y = (sizes - sizes.rolling(2 * cycle, center=True, min_periods=1).mean()).to_numpy()

    def misfit(clock: str) -> float:
        return len(y) * math.log(_slot_means(y, slots[clock])[1]) + _OTHER_CLOCK_COST * (clock != "wall")

    clock = min(slots, key=misfit)
    zone = zone_name(index.tz) if index.tz and is_intraday(index) else None  # a day's stamp is only its date
    if season == "weekday" or not is_intraday(index):
        by_week = _shrunk(y, slots[clock])
        note = "" if by_week["effect"].any() else "no season: no weekday differs clearly from the others"
        return Profile(season, by_week=by_week, note=note, zone=zone)
    by_minute, by_week = _shrunk(y, slots[clock], smoothly=True), pd.DataFrame()
    if index[-1] - index[0] >= pd.Timedelta(weeks=_FEWEST_WEEKS):
        by_week = _shrunk(y - by_minute["effect"][slots[clock]].to_numpy(), clocks[clock] // 60)
        by_week = by_week[by_week["effect"] != 0]
    return Profile(season, clock, by_minute, by_week, zone=zone)


def season_size(index: pd.Index, errors: Floats) -> float:
    """The sd across weekdays or times of day of these errors in ln(sigma); 0 unless it is beyond doubt."""
    found = _slots("auto", index, np.isfinite(errors))
    if isinstance(found, str) or "wall" not in found[1]:
        return 0.0
    y = errors[np.isfinite(errors)]
    table, noise = _slot_means(y - y.mean(), found[1]["wall"])
    squares, freedom = table["count"] @ table["mean"] ** 2, len(table) - 1
    return math.sqrt((squares - freedom * noise) / len(y)) if chdtrc(freedom, squares / noise) < 1e-6 else 0.0


def _slots(
    season: str, index: pd.Index, seen: Mask
) -> tuple[dict[str, Indices], dict[str, Indices], int] | str:
    """By clock, the minute of the week and the slot of each bar seen, and the bars in a cycle; or why not."""
    if not isinstance(index, pd.DatetimeIndex):
        return "the bars have no dates"
    by_time = season != "weekday" and is_intraday(index)
    if season == "time-of-day" and not by_time:
        return "the bars are a day or more apart, so they have no time of day"
    if not pd.Series(index).diff().median() < pd.Timedelta(days=2):
        return "the bars are more than a day apart"
    clocks = {clock: _minutes_of_week(index, clock)[seen] for clock in (_CLOCKS if by_time else _CLOCKS[:1])}
    split = np.remainder if by_time else np.floor_divide
    # Bars as long as a night would each open a session, and leave that clock one slot.
    slots = {
        clock: slot for clock in clocks if len(np.unique(slot := split(clocks[clock], _MINUTES_A_DAY))) > 1
    }
    cycle = min((len(np.unique(slot)) for slot in slots.values()), default=0)
    if not by_time and is_intraday(index):
        cycle *= round(seen.sum() / len(np.unique(index.tz_localize(None).normalize())))
    if not slots or seen.sum() < _FEWEST_CYCLES * cycle:
        return f"it takes the bars of {_FEWEST_CYCLES} {'days' if by_time else 'weeks'} to learn one"
    return clocks, slots, cycle


def _minutes_of_week(index: pd.DatetimeIndex, clock: str) -> Indices:
    """Since Monday began. On the session's clock a day starts with the first bar after a night."""
    if clock not in ("wall", "session"):
        index = (index if index.tz else index.tz_localize("UTC")).tz_convert(clock)
    minutes = np.asarray(index.hour * 60 + index.minute, np.intp)
    if clock == "session":
        opening = np.append(True, index[1:] - index[:-1] >= _NIGHT)
        minutes = (minutes - minutes[opening][np.cumsum(opening) - 1]) % _MINUTES_A_DAY
    return np.asarray(index.day_of_week, np.intp) * _MINUTES_A_DAY + minutes


def _slot_means(y: Floats, slots: Indices) -> tuple[pd.DataFrame, float]:
    """Each slot's ``mean`` and ``count``, and the variance within the slots."""
    names, which, counts = np.unique(slots, return_inverse=True, return_counts=True)
    means, spare = np.bincount(which, y) / counts, len(y) - len(names)
    noise = np.sum((y - means[which]) ** 2) / spare if spare else np.var(y)
    return pd.DataFrame({"mean": means, "count": counts}, names), noise + 1e-12  # bars may all be alike


def _shrunk(y: Floats, slots: Indices, smoothly: bool = False) -> pd.DataFrame:
    """Each slot's effect: a smooth curve, or else zero, plus what stands out from it (Breiman's garrote)."""
    table, noise = _slot_means(y - y.mean(), slots)
    means, precisions = table["mean"].to_numpy(), table["count"].to_numpy() / noise
    curve = _random_walk(means, precisions) if smoothly else np.zeros(len(means))
    kept = 1 - _GARROTE / np.maximum((means - curve) ** 2 * precisions, _GARROTE)
    return pd.DataFrame(
        {"effect": curve + kept * (means - curve), "standard_error": precisions**-0.5}, table.index
    )


def _random_walk(means: Floats, precisions: Floats) -> Floats:
    """The posterior mean of a random walk through noisy means, with its step set by marginal likelihood."""
    neighbours, fits = np.r_[1.0, np.full(len(means) - 2, 2.0), 1.0], []
    for stiffness in _STIFFNESSES:
        root = cholesky_banded([np.full(len(means), -stiffness), precisions + stiffness * neighbours])
        curve = cho_solve_banded((root, False), precisions * means)
        misfit = precisions * means @ (means - curve) + 2 * np.log(root[1]).sum()
        fits.append((misfit - (len(means) - 1) * math.log(stiffness), curve))
    return min(fits, key=lambda fit: fit[0])[1]
