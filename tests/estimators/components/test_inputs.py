import numpy as np
import pandas as pd
import pytest

from estimators.components.inputs import checked_inputs, inputs_at, next_dates
from estimators.core.errors import InputError


def sessions(first, days, hours, zone=None):
    stamps = [day + pd.Timedelta(hours=hour) for day in pd.bdate_range(first, periods=days) for hour in hours]
    return pd.DatetimeIndex(stamps).tz_localize(zone)


CALENDARS = {
    "weekdays": pd.bdate_range("2020-01-01", periods=130),
    "every day": pd.date_range("2020-01-01", periods=130, tz="UTC"),
    "Sunday to Thursday": pd.bdate_range("2020-01-01", periods=130, freq="C", weekmask="Sun Mon Tue Wed Thu"),
    "weeks": pd.date_range("2020-01-03", periods=60, freq="W-FRI"),
    "month ends": pd.date_range("2010-01-31", periods=60, freq="ME"),
    "a lunch break, over a change of the clocks": sessions(
        "2020-01-27", 32, [10, 11, 13, 14], "America/New_York"
    ),
    "a few days": sessions("2020-01-29", 9, [10, 11, 13, 14]),
    "every hour": pd.date_range("2020-01-01", periods=900, freq="h"),
    "no dates": pd.RangeIndex(60),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_the_next_dates_continue_the_calendar(name):
    index = CALENDARS[name]
    assert list(next_dates(index[:-22], 22)) == list(index[-22:])


def test_inputs_are_matched_by_stamp_or_else_by_local_date():
    bars = sessions("2020-01-06", 2, [9, 15], "Asia/Tokyo")
    daily = checked_inputs("inputs", pd.Series([2.0, 1.0], ["2020-01-07", "2020-01-06"], name="x"))
    assert inputs_at(bars, daily)["x"].tolist() == [1, 1, 2, 2]
    hourly = pd.DataFrame({"x": [1.0, 2, 3]}, bars[:3].tz_convert("UTC"))
    np.testing.assert_equal(inputs_at(bars, hourly)["x"].to_numpy(), [1, 2, 3, np.nan])


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ([1, 2], "must be a DataFrame"),
        (pd.DataFrame({"x": ["a"]}), "must hold numbers"),
        (pd.DataFrame({"x": [1]}, ["soon"]), "indexed by date"),
        (pd.DataFrame({"x": [1, 2]}, ["2020-01-06"] * 2), "twice"),
    ],
)
def test_bad_inputs(inputs, message):
    with pytest.raises(InputError, match=message):
        checked_inputs("inputs", inputs)
