"""When the quotes were taken. A table of several dates or times is cut down to one."""

import re
from collections import Counter
from dataclasses import replace
from itertools import groupby

import numpy as np

from ..raw import RawQuotes
from ..table import dates
from ..table.clock import Clock, clock
from ..table.column import quoted, squashed
from ..table.numbers import numbers
from . import units
from .fields import Fields
from .headers import WORDS, Header, QuoteColumn

_EXPIRY = ("expiry", "tenor")
_CONTRACT = (*_EXPIRY, "strike", "pillar", "kind", "symbol", "ticker", "root")


def stated_time(cell: str) -> Clock | None:
    """The cell's time of day. Midnight with no zone is none: pandas and Excel write dates so."""
    time = clock(cell)
    return time if time and (time.seconds or time.zone) else None


def _candidate_dates(fields: Fields) -> list[tuple[QuoteColumn, list[int | None]]]:
    """The unrecognised columns and titles that could be the quote date, with each row's day."""
    found = []
    for column in fields.unexplained("other_dates"):
        if not re.search(WORDS["not_a_quote_date"], squashed(column.name)):
            days = {c: dates.day(c, "dmy") or dates.day(c, "mdy") for c in column.distinct}
            found.append((column, list(map(days.get, column.cells))))
    return found


def single_dates(fields: Fields) -> list[QuoteColumn]:
    return [column for column, days in _candidate_dates(fields) if len(set(days) - {None}) == 1]


def _column_of_snapshots(fields: Fields) -> QuoteColumn | None:
    """An unrecognised column of dates that separates repeats of an option, or forms blocks."""
    for column, days in _candidate_dates(fields) if fields.keys() & {*_EXPIRY, "symbol"} else ():
        apart = fields.count(_CONTRACT, column.cells)
        if apart >= max(1.1 * fields.count(_CONTRACT), 0.95 * fields.size):
            return column
        by_line = list(dict(zip(column.lines, days, strict=True)).values())
        sizes = Counter(by_line)
        in_blocks = len(list(groupby(by_line))) == len(sizes) and min(sizes.values()) > 2
        within_expiries = fields.count(_EXPIRY, days) > fields.count(_EXPIRY) > 0
        if in_blocks and None not in sizes and within_expiries and "as_of" not in fields:
            return column
    return None


def _dates_from_tenors(
    fields: Fields, as_of: dates.When | None, order: str | None
) -> QuoteColumn | None:
    """Each row's expiry less its tenor, if the same options come with several tenors."""
    expiry, tenor = fields.get("expiry"), fields.get("tenor")
    option = [*(field for field in _CONTRACT if field != "tenor"), "settlement", "exercise"]
    if not (expiry and tenor) or units.is_length(tenor.distinct[0]):
        return None
    if fields.count(option, tenor.cells) < 1.1 * fields.count(option):
        return None
    fault = (
        f"the table has several snapshots and no column of quote dates: the same options come "
        f"with different lengths in {quoted(tenor.name)}"
    )
    ends, lengths = dates.days(expiry, fields.order_of()), numbers(tenor, fields.mark)
    for days_in_unit in (1, 365):
        starts = ends - days_in_unit * lengths
        rounded = np.round(np.nan_to_num(starts))
        days = np.unique(rounded[rounded > 1])
        parts_them = fields.count(option, rounded.tolist()) == fields.count(option, tenor.cells)
        if parts_them and len(days) > 1 and not np.any(abs(starts - rounded) > 0.25):
            if as_of is None or dates.given_day(as_of, order) not in days:
                first, last = dates.iso(days[0]), dates.iso(days[-1])
                advice = f'Choose one of them, as in as_of="{last}"'
                raise ValueError(f"{fault}, which date them from {first} to {last}. {advice}")
            cells = [dates.iso(day) if day > 1 else "" for day in rounded.tolist()]
            return replace(tenor, cells=cells, header=Header("as_of"))
    raise ValueError(f"{fault}. Keep the rows of one snapshot, or add a column of dates")


def choose_snapshot(fields: Fields, as_of: dates.When | None, order: str | None) -> None:
    """Keep the rows of one quote date and time, after finding the date order from all the rows."""
    column = fields.get("as_of")
    if column is None or len(column.distinct) == 1:
        column = _column_of_snapshots(fields)
    if column is None and "as_of" not in fields:
        column = _dates_from_tenors(fields, as_of, order)
    if column is None:
        return
    wanted = None if as_of is None else dates.given_day(as_of, order)
    fields.date_order = order = fields.order_of(column)
    fields["as_of"], days = column, dates.days(column, order)
    first, last = dates.iso(np.nanmin(days)), dates.iso(np.nanmax(days))
    if first < last:
        if wanted not in days:
            fault = f"column {quoted(column.name)} has quote dates from {first} to {last}"
            raise ValueError(f'{fault}. Choose one of them, as in as_of="{last}"')
        fields.keep(days == wanted, "another quote date")
    # Rows may differ in their times, unless the same options are quoted again and again.
    column, time = fields["as_of"], stated_time(str(as_of))
    seconds = column.per_row({c: (clock(c) or Clock(0, None)).seconds for c in column.distinct})
    if fields.count(_CONTRACT, np.nan_to_num(seconds).tolist()) >= 1.75 * fields.count(_CONTRACT):
        if time is None or time.seconds not in seconds:
            latest = quoted(column.cells[np.nanargmax(seconds)])[1:-1]
            fault = f"column {quoted(column.name)} quotes the same options at several times of day"
            raise ValueError(f'{fault}. Choose one of them, as in as_of="{latest}"')
        fields.keep(seconds == time.seconds, "another quote time")


def infer_quote_date(raw: RawQuotes, fields: Fields, ends: np.ndarray) -> None:
    """Infer the quote date from a single unrecognised date, or else from the latest trade."""
    singles, trades = single_dates(fields), fields.get("last_trade")
    order = fields.order_of(trades, *singles)
    found: dict[int, QuoteColumn] = {}
    for column in singles:  # the columns come first, and a title's date yields to theirs
        day = dates.day(column.distinct[0], order) or 0
        is_heading = day in ends and column.in_title and not clock(column.distinct[0])
        yields = column.in_title and not all(other.in_title for other in found.values())
        if 0 < day <= np.nanmedian(ends) and day < np.nanmax(ends) and not (is_heading or yields):
            found.setdefault(day, column)
    latest = int(np.nanmax(dates.utc_days(trades, order))) if trades else 0
    if len(found) > 1 or (latest and any(abs(day - latest) > 5 for day in found)):
        readings = [column.where(column.distinct[0]) for column in found.values()]
        readings += [f"the latest trade's, {dates.iso(latest or 1)}"] * bool(latest)
        raise ValueError(f'the quote date may be {" or ".join(readings)}. Give as_of="YYYY-MM-DD"')
    if found:
        raw.as_of, fields["as_of"] = found.popitem()
        raw.origin["as_of"] = f"{fields['as_of'].origin}, the only date that can be it"
    elif latest:
        raw.as_of, raw.origin["as_of"] = latest, "inferred from the latest trade"
    if raw.as_of is not None:
        raw.assume(f"The quote date is taken to be {dates.iso(raw.as_of)}", "as_of=...")
