"""Dates as users give them, and business days against QuantLib's."""

import datetime
import pickle
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from hocjax._time.calendars import calendar_of
from hocjax._time.dates import as_dates, is_dated

MARCH_4 = datetime.date(2026, 3, 4)


@pytest.mark.parametrize(
    "date",
    [
        MARCH_4,
        datetime.datetime(2026, 3, 4, 23, 59),
        np.datetime64("2026-03-04T17:30"),
        pd.Timestamp("2026-03-04 23:00", tz="America/New_York"),
        "2026-03-04",
        "2026-03-04T00:30:00+09:00",
    ],
)
def test_every_kind_of_date_gives_its_own_day(date):
    for value, shape in [
        (date, ()),
        ([date] * 2, (2,)),
        ([[date]], (1, 1)),
        (pd.Series([date]), (1,)),
    ]:
        assert is_dated(value)
        dates = as_dates(value)
        assert (dates.dtype, dates.shape, dates.flat[0].item()) == ("M8[D]", shape, MARCH_4)


def test_numbers_are_not_dates():
    for value in (1, 0.5, "0.5", "1e-3", None, [], [0.5, 1], np.ones(2), pd.Series([1.0])):
        assert not is_dated(value)
    assert not jax.eval_shape(lambda time: np.ones(int(is_dated([time, 1.0]))), 1.0).size


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("03/04/2026", "YYYY-MM-DD"),
        ("2026-02-30", "no date '2026-02-30'"),
        ("0026-03-04", "years 1900 to 2199"),
        ([0.5, MARCH_4], "either dates or numbers"),
        ([MARCH_4, pd.NaT], "missing"),
        (np.array(["2026-03-04", "NaT"], "M8[ns]"), "missing"),
        (np.datetime64("2026-03"), "day of the month"),
        ([[MARCH_4], [MARCH_4, MARCH_4]], "equal lengths"),
    ],
)
def test_a_bad_date_is_refused_by_name(value, message):
    assert is_dated(value)
    with pytest.raises(ValueError, match=f"maturity.*{message}"):
        as_dates(value, "maturity")


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("NYSE", ql.UnitedStates(ql.UnitedStates.NYSE)),
        ("target", ql.TARGET()),
        ("London", ql.UnitedKingdom(ql.UnitedKingdom.Exchange)),
        ([], ql.WeekendsOnly()),
    ],
)
def test_business_days_are_quantlibs(name, theirs):
    ours, dates = calendar_of(name), np.arange("2025-01-01", "2027-01-01", dtype="M8[D]")
    as_theirs = [ql.DateParser.parseISO(str(date)) for date in dates]
    assert ours.is_business_day(dates).tolist() == [theirs.isBusinessDay(d) for d in as_theirs]
    for lag in (-3, 1, 2):
        expected = [theirs.advance(date, lag, ql.Days).ISO() for date in as_theirs]
        assert ours.advance(dates, lag).astype(str).tolist() == expected
    assert (ours.advance(dates, 0) == dates).all()
    rolls = {"following": ql.Following, "modified following": ql.ModifiedFollowing}
    for roll, convention in (rolls | {"preceding": ql.Preceding}).items():
        expected = [theirs.adjust(date, convention).ISO() for date in as_theirs]
        assert ours.roll(dates, roll).astype(str).tolist() == expected


def test_without_a_calendar_no_date_is_rolled():
    saturday = as_dates("2026-03-07")
    assert calendar_of(None).roll(saturday, "following") == saturday
    assert str(calendar_of(None).advance(saturday, 1)) == "2026-03-09"
    assert str(calendar_of(["2026-03-09"]).roll(saturday, "following")) == "2026-03-10"


def test_a_market_keeps_its_own_weekend():
    friday_to_sunday = as_dates(["2026-01-09", "2026-01-10", "2026-01-11"])
    assert calendar_of("XSAU").is_business_day(friday_to_sunday).tolist() == [False, False, True]


@pytest.mark.parametrize("calendar", [None, "NYSE", ["2026-03-09", MARCH_4]])
def test_a_calendar_is_a_value(calendar):
    copy = pickle.loads(pickle.dumps(calendar_of(calendar)))
    assert {copy, calendar_of(calendar), calendar_of("TARGET")} == {copy, calendar_of("TARGET")}
    assert copy != calendar_of("TARGET")


def test_what_a_calendar_does_not_know_is_refused():
    with pytest.raises(ValueError, match="covers the years 1999 to 2100, and not 1998-12-31"):
        calendar_of("TARGET").is_business_day(as_dates("1998-12-31"))
    with pytest.raises(ValueError, match="not 2101-01"):
        calendar_of("TARGET").advance(as_dates("2100-12-30"), 5)
    with pytest.raises(ValueError, match="Did you mean TARGET"):
        calendar_of("TARGET2")
    with pytest.raises(ValueError, match="roll must be one of"):
        calendar_of(None).roll(as_dates(MARCH_4), "next")


def test_importing_hocjax_does_not_import_holidays():
    code = "import sys, hocjax._time.calendars; sys.exit('holidays' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
