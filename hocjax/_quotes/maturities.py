"""The quote date and each option's time to expiry, to the hour where both times are known."""

from typing import Any

import numpy as np

from .._times import as_years
from . import dates, layouts, units
from .chain import GIVEN, Chain
from .clock import DAY, Clock, clock
from .column import Column
from .exercise import settles_in_the_morning
from .reader import Reader

_SATURDAY = 6  # an ordinal's remainder by 7
_OPEN, _CLOSE = "09:30 ET", "16:00 ET"  # of US index options


def add_maturities(
    chain: Chain, reader: Reader, as_of: Any, given_expiry: Any, order: str | None, unit: str | None
) -> None:
    """From expiry dates if the quote date is known, else from lengths of time."""
    expiry, tenor, quoted = map(reader.column, ("expiry", "tenor", "as_of"))
    if as_of is not None:
        chain.as_of, chain.origin["as_of"] = dates.given_day(as_of, order), GIVEN
    elif not quoted and not tenor:
        quoted = reader.column("last_trade")
    # The user's date replaces a single one, which then need not be readable.
    dated = None if as_of is not None and quoted and len(quoted.distinct) == 1 else quoted
    given_order, order = order, order or dates.date_order(filter(None, (expiry, dated)))
    if dated:
        _add_date(chain, reader, dated, order)

    ends = dates.days(expiry, order) if expiry else reader.from_symbols("expiry")
    if given_expiry is not None and ends is None:
        if tenor:
            raise ValueError(
                f"expiry=... is for a table that states none, but {tenor.name!r} does. Leave it out"
            )
        chain.origin["expiry"] = GIVEN
        if (years := as_years(given_expiry)) is not None:
            chain.maturity = np.full(reader.size, years)
            return
        ends = np.array(float(dates.given_day(given_expiry, given_order, "expiry")))
    elif given_expiry is not None and ends is not None:
        _keep_expiry(chain, ends, dates.given_day(given_expiry, given_order, "expiry"))

    if tenor and (ends is None or chain.as_of is None):
        chain.maturity, inferred = units.years(tenor, reader.mark, unit)
        if inferred:
            chain.origin["expiry_unit"] = f"inferred from the numbers' size: {inferred}"
        if ends is not None:
            _date_from_days_left(chain, ends, tenor)
    elif ends is None:
        raise ValueError(
            f"{layouts.no_column('expiry', 'expiries', reader.names)}, "
            'or give the one expiry with expiry="YYYY-MM-DD"'
        )
    elif chain.as_of is None:
        raise ValueError(
            "the expiries are dates, but nothing says when the quotes were taken. "
            'Give as_of="YYYY-MM-DD"'
        )
    else:
        ends = np.broadcast_to(ends, reader.size)
        chain.maturity = (ends - chain.as_of) / 365
        if taken := _quote_time(chain, quoted, as_of, order):
            _add_hours(chain, taken, *_expiry_times(chain, reader, ends, given_expiry))


def _add_date(chain: Chain, reader: Reader, column: Column, order: str) -> None:
    if column.header.field == "last_trade":
        chain.as_of = int(np.nanmax(dates.utc_days(column, order)))
        chain.origin["as_of"] = "inferred from the latest trade"
        return
    days = dates.days(column, order)
    first, last = int(np.nanmin(days)), int(np.nanmax(days))
    if first == last:
        if chain.as_of is None:
            chain.as_of, chain.origin["as_of"] = last, reader.origin(column)
    elif chain.as_of is not None and chain.as_of in days:
        chain.leave_out("another quote date", days != chain.as_of)
    else:
        raise ValueError(
            f"column {column.name!r} has quote dates from {dates.iso(first)} to "
            f'{dates.iso(last)}. Choose one of them, as in as_of="{dates.iso(last)}"'
        )


def _keep_expiry(chain: Chain, ends: np.ndarray, wanted: int) -> None:
    if wanted not in ends:
        raise ValueError(
            f"expiry is {dates.iso(wanted)}, but the table states its own, from "
            f"{dates.iso(np.nanmin(ends))} to {dates.iso(np.nanmax(ends))}. Leave expiry=... out"
        )
    chain.leave_out("another expiry", np.broadcast_to(ends != wanted, chain.kept.shape))


def _date_from_days_left(chain: Chain, ends: np.ndarray, tenor: Column) -> None:
    days = np.round(ends - 365 * chain.maturity, 6)
    days = np.unique(days[np.isfinite(days)])
    if len(days) == 1 and days[0] % 1 == 0 and days[0] > 0:
        chain.as_of = int(days[0])
        chain.origin["as_of"] = f"inferred from the expiry less {tenor.name!r}"


def _quote_time(chain: Chain, column: Column | None, as_of: Any, order: str) -> Clock | None:
    """The time that the user gives, or else the table's latest on the quote date."""
    assert chain.as_of is not None
    given = _stated_time(str(as_of))
    if column is None or column.header.field == "last_trade":
        return given
    times = {
        cell: time
        for cell in column.distinct
        if (time := _stated_time(cell)) and dates.day(cell, order) == chain.as_of
    }
    if len({time.seconds for time in times.values()}) > 1:
        seconds = column.spread({cell: time.seconds for cell, time in times.items()})
        _keep_one_snapshot(chain, column, seconds, given)
    return given or max(times.values(), key=lambda time: time.seconds, default=None)


def _stated_time(cell: str) -> Clock | None:
    """A bare midnight is how spreadsheets and pandas write a date with no time."""
    time = clock(cell)
    return time if time and (time.seconds or time.zone) else None


def _keep_one_snapshot(
    chain: Chain, column: Column, seconds: np.ndarray, wanted: Clock | None
) -> None:
    """Rows may differ in their times, unless the same options are quoted again and again."""
    rows = np.c_[chain.maturity, chain.strike, chain.side, chain.series, seconds]
    rows = np.unique(rows[chain.kept & np.isfinite(rows).all(axis=1)], axis=0)
    if len(rows) < 1.75 * len(np.unique(rows[:, :-1], axis=0)) or not len(rows):
        return
    if wanted is None or wanted.seconds not in seconds:
        latest = column.cells[int(np.nanargmax(seconds))]
        raise ValueError(
            f"column {column.name!r} quotes the same options at several times of day. "
            f'Choose one of them, as in as_of="{repr(latest[:60])[1:-1]}"'
        )
    chain.leave_out("another quote time", seconds != wanted.seconds)


def _expiry_times(
    chain: Chain, reader: Reader, ends: np.ndarray, given: Any
) -> tuple[np.ndarray, list[str]]:
    """Each option's last day, and text that holds the time at which it ends, if that is known."""
    column = reader.column("expiry")
    if _has_time(str(given)):
        return ends, [str(given)] * len(ends)
    if column and any(map(_has_time, column.distinct)):
        return ends, column.cells * (len(ends) // len(column.cells))
    roots = reader.roots.get("symbol")
    if roots and "ends" in roots.form:
        return ends, [roots.form["ends"]] * len(ends)
    morning = settles_in_the_morning(chain, reader, ends)
    if not morning.any():
        return ends, []
    chain.origin["settlement"] = f"morning-settled options end at {_OPEN}, and others at {_CLOSE}"
    return ends - (ends % 7 == _SATURDAY), np.where(morning, _OPEN, _CLOSE).tolist()


def _has_time(cell: str) -> bool:
    """An expiry at midnight, in any zone, is a date alone."""
    time = clock(cell)
    return time is not None and time.seconds > 0


def _add_hours(chain: Chain, taken: Clock, ends: np.ndarray, cells: list[str]) -> None:
    assert chain.as_of is not None
    if not cells:
        return
    expiries = list(zip(np.nan_to_num(ends).tolist(), cells, strict=True))
    years, zoned = {}, {taken.zone is not None}
    for day, cell in set(expiries):
        if day and (time := clock(cell)):
            zoned.add(time.zone is not None)
            seconds = time.on(day, taken.zone) - taken.on(chain.as_of, time.zone)
            years[day, cell] = seconds / DAY / 365
    exact = np.array([years.get(expiry, np.nan) for expiry in expiries])
    chain.maturity = np.where(np.isnan(exact), chain.maturity, exact)
    chain.day_gone = taken.seconds / DAY
    chain.origin["time"] = f"{taken}, and maturities run from then to the time of expiry" + (
        ", taken to be in the same time zone" * (len(zoned) > 1)
    )
