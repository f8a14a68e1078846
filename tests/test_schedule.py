"""`schedule`, against QuantLib's."""

import datetime

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import hocjax as hj
from hocjax._time.calendars import calendar_of

CALENDARS = {
    "NYSE": ql.UnitedStates(ql.UnitedStates.NYSE),
    "TARGET": ql.TARGET(),
    "London": ql.UnitedKingdom(ql.UnitedKingdom.Exchange),
}
ROLLS = {
    "following": ql.Following,
    "modified following": ql.ModifiedFollowing,
    "preceding": ql.Preceding,
}


def theirs(date):
    return ql.DateParser.parseISO(str(date))


@pytest.mark.parametrize("name", CALENDARS)
def test_random_schedules_are_quantlibs(name):
    random, calendar = np.random.default_rng(0), CALENDARS[name]
    for _ in range(1000):
        start = theirs(np.datetime64("2001-02-01") + random.integers(365 * 40))
        start = ql.Date.endOfMonth(start) if random.random() < 0.3 else start
        every = str(random.choice(["1d", "1w", "2w", "1m", "2m", "3m", "6m", "1y"]))
        roll, period = str(random.choice([*ROLLS])), ql.Period(every)
        end = start + period * int(random.integers(5, 13))
        if every[-1] in "my" and ql.Date.isEndOfMonth(start) and random.random() < 0.5:
            end = ql.Date.endOfMonth(end)
        month_ends = every[-1] in "my" and all(map(ql.Date.isEndOfMonth, (start, end)))
        rule = ROLLS[roll], ROLLS[roll], ql.DateGeneration.Forward, month_ends
        expected = [date.ISO() for date in ql.Schedule(start, end, period, calendar, *rule)]
        ours = hj.schedule(start.ISO(), end.ISO(), every, calendar=name, roll=roll)
        assert ours.astype(str).tolist() == expected, (start, end, every, roll)


@pytest.mark.parametrize(("name", "first"), [("NYSE", 1969), ("TARGET", 1999), ("London", 2000)])
def test_the_calendars_are_quantlibs_day_by_day(name, first):
    days = np.arange(f"{first}-01-01", "2061-01-01", dtype="M8[D]")
    is_open = [CALENDARS[name].isBusinessDay(theirs(day)) for day in days]
    assert not days[calendar_of(name).is_business_day(days) != is_open].size


@pytest.mark.parametrize("count", [1, 5])
def test_business_days(count):
    start, calendar = theirs("2026-03-30"), CALENDARS["London"]
    expected = [calendar.advance(start, k * count, ql.Days).ISO() for k in range(30)]
    ours = hj.schedule(expected[0], expected[-1], f"{count}bd", calendar="London")
    assert ours.astype(str).tolist() == expected


def test_without_a_calendar_no_date_is_rolled():
    dates = hj.schedule(datetime.date(2026, 1, 31), pd.Timestamp("2026-03-31"), "1m")
    assert dates.dtype == "M8[D]"
    assert dates.astype(str).tolist() == ["2026-01-31", "2026-02-28", "2026-03-31"]
    assert len(hj.schedule("2026-12-21", "2027-01-01", "1bd")) == 10
    assert len(hj.schedule("2026-12-21", "2027-01-01", "1bd", calendar=["2026-12-25"])) == 9
    assert len(hj.schedule("2026-12-21", "2026-12-21", "1y")) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("2026-01-15", "2026-12-20", "1m"), "miss the end, 2026-12-20, and stop at 2026-12-15"),
        (("2026-01-31", "2026-12-31", "3m"), "stop at 2026-10-31"),
        (("2026-01-05", "2026-01-10", "1bd"), "stop at 2026-01-09"),
        (("2026-02-01", "2026-01-01", "1d"), "start must not be after end"),
        (("2026-01-01", "2026-02-01", "0d"), "every must be"),
        (("2026-01-01", "2026-02-01", "1.5m"), "every must be"),
        (("2026-01-01", "2026-02-01", 0.25), "every must be"),
        ((0, 1, "1m"), "start must be a date"),
        (("2026-01-01", ["2026-02-01"] * 2, "1m"), "end must be one date"),
    ],
)
def test_a_bad_schedule_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        hj.schedule(*arguments)
