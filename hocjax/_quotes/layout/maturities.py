"""Each option's time to expiry, to the hour where both times are known."""

import numpy as np

from ..._time.lengths import as_years
from ..raw import GIVEN, RawQuotes
from ..table import dates
from ..table.clock import DAY, clock
from ..table.numbers import numbers
from . import units
from .exercise import morning_settled
from .fields import Fields
from .quote_date import infer_quote_date, single_dates, stated_time
from .underlyings import Listings
from .values import by_symbols, check_symbols, from_symbols

_SATURDAY = 6  # an ordinal's remainder by 7
_OPEN, _CLOSE = "09:30 ET", "16:00 ET"  # of US index options
# Calendar days per unit of a tenor: a day, a trading day, a month, a year, or a 252-day year.
_DAYS_IN_UNIT = (1, 365 / 252, 365 / 12, 365, 252)


def add_maturities(
    raw: RawQuotes, fields: Fields, as_of: object, given: object, order: str | None, unit: str
) -> np.ndarray | None:
    """Set maturities from expiry dates, or failing that tenors. Returns the dates, if used."""
    _find_expiry_dates(fields)
    expiry, tenor, quoted = map(fields.get, ("expiry", "tenor", "as_of"))
    dated = [quoted] if as_of is None else []  # the user's date replaces the table's, unread
    if as_of is None and not quoted and not tenor:
        dated = [fields.get("last_trade"), *single_dates(fields)]
    try:
        table_order = fields.order_of(*dated)
        ends = dates.days(expiry, table_order) if expiry else from_symbols(fields, "expiry")
    except ValueError as error:
        about_expiries = expiry and repr(expiry.name) in str(error)
        hint = by_symbols(fields.get("symbol"), "expiry") if about_expiries else ""
        raise ValueError(f"{error}{hint}") from None
    if as_of is not None:
        raw.as_of, raw.origin["as_of"] = dates.given_day(as_of, order), GIVEN
    elif quoted:
        raw.as_of = int(np.nanmax(dates.days(quoted, table_order)))
        raw.origin["as_of"] = quoted.origin

    check_symbols(raw, fields, ends)
    if given is not None and ends is None:
        if tenor:
            raise ValueError(f"expiry=... is for a table that states none, but {tenor.name!r} does")
        raw.origin["expiry"] = GIVEN
        if (years := as_years(given)) is not None:
            raw.maturity = np.full(fields.size, years)
            return None
        ends = np.full(fields.size, float(dates.given_day(given, order, "expiry")))
    elif given is not None and ends is not None:
        if (wanted := dates.given_day(given, order, "expiry")) not in ends:
            own = f"from {dates.iso(np.nanmin(ends))} to {dates.iso(np.nanmax(ends))}"
            raise ValueError(f"expiry is {dates.iso(wanted)}, but the table states its own, {own}")
        raw.leave_out("another expiry", ends != wanted)

    if tenor and (ends is None or raw.as_of is None):
        raw.maturity, inferred = units.years(tenor, fields.mark, unit)
        if inferred:
            raw.origin["expiry_unit"] = f"inferred from the numbers' size: {inferred}"
        if ends is None or _lengths_fit_dates(raw, ends, tenor.name):
            return None
    if ends is None:
        advice = 'or give the one expiry with expiry="YYYY-MM-DD"'
        raise ValueError(f"{fields.lacks('expiry', 'expiries')}, {advice}")
    if raw.as_of is None:
        infer_quote_date(raw, fields, ends)
    if tenor and as_of is None and not (raw.as_of and _counts_days(fields, ends - raw.as_of)):
        fault = f"the lengths in {tenor.name!r} contradict the table's dates, as days over 252 do"
        raise ValueError(f'{fault}. To go by the expiry dates, give as_of="YYYY-MM-DD"')
    if raw.as_of is None:
        fault = "the expiries are dates, but nothing says when the quotes were taken"
        raise ValueError(f'{fault}. Give as_of="YYYY-MM-DD"')
    raw.maturity = (ends - raw.as_of) / 365
    return ends


def _find_expiry_dates(fields: Fields) -> None:
    """Take dates under an unknown header as the expiries, if they rise in step with the tenors."""
    if "expiry" in fields or not (tenor := fields.get("tenor")):
        return
    for column in fields.unexplained("other_dates"):
        if 1 < len(column.distinct) == len(tenor.distinct) == fields.count(["tenor"], column.cells):
            days = dates.days(column, fields.order_of(column))
            if np.all(np.diff(days[np.argsort(units.years(tenor, fields.mark, "days")[0])]) >= 0):
                fields["expiry"] = column


def _lengths_fit_dates(raw: RawQuotes, ends: np.ndarray, name: str) -> bool:
    """Whether expiry minus tenor is about the same day in all rows. If exactly, it sets `as_of`."""
    known = np.isfinite(ends + raw.maturity)
    years, starts = raw.maturity[known], np.round(ends - 365 * raw.maturity, 4)[known]
    if len(set(starts)) == 1 and starts[0] % 1 == 0 and starts[0] > 0:
        raw.as_of, raw.origin["as_of"] = int(starts[0]), f"inferred from the expiry less {name!r}"
    whole = {n: np.allclose(n * years, np.round(n * years), 0, 2e-3) for n in (12, 252, 365)}
    over_252 = whole[252] and not (whole[12] or whole[365])
    return not years.size or (np.ptp(starts) <= 4 + years.max() and not over_252)


def _counts_days(fields: Fields, days: np.ndarray) -> bool:
    """Whether the tenors agree with these days to expiry, in any of the usual units."""
    if units.is_length(fields["tenor"].distinct[0]):
        return True  # a label such as 1M is only the nearest round length
    lengths = numbers(fields["tenor"], fields.mark)
    misses = (abs(lengths * unit - days) > 4 + 0.04 * days for unit in _DAYS_IN_UNIT)
    return any(miss.mean() <= 0.1 for miss in misses)


def add_hours(
    raw: RawQuotes, fields: Fields, listings: Listings, ends: np.ndarray, as_of: str, given: str
) -> None:
    """Measure maturities from the user's time of day, or the table's latest, to the expiry time."""
    cells = fields["as_of"].distinct if "as_of" in fields else []
    today = (c for c in cells if raw.as_of in (dates.day(c, order) for order in dates.ORDERS))
    latest = max(filter(None, map(stated_time, today)), key=lambda t: t.seconds, default=None)
    if not (taken := stated_time(as_of) or latest) or raw.as_of is None:
        return
    if _has_time(given):
        times = [given] * fields.size
    elif "expiry" in fields and any(map(_has_time, fields["expiry"].distinct)):
        times = fields["expiry"].cells
    elif "symbol" in listings and listings["symbol"].market == "coins":
        times = ["08:00 UTC"] * fields.size
    elif raw.exercise == "european" and (morning := morning_settled(fields, listings, ends)).any():
        raw.origin["settlement"] = f"morning-settled options end at {_OPEN}, and others at {_CLOSE}"
        ends, times = ends - (ends % 7 == _SATURDAY), np.where(morning, _OPEN, _CLOSE).tolist()
    else:
        return
    expiries = list(zip(np.nan_to_num(ends).tolist(), times, strict=True))
    years, zoned = {}, {taken.zone is not None}
    for day, cell in set(expiries):
        if day and (time := clock(cell)):
            zoned.add(time.zone is not None)
            seconds = time.on(day, taken.zone) - taken.on(raw.as_of, time.zone)
            years[day, cell] = seconds / DAY / 365
    raw.maturity = np.array(list(map(years.get, expiries, raw.maturity)))
    raw.day_gone = taken.seconds / DAY
    same_zone = ", taken to be in the same time zone" * (len(zoned) > 1)
    raw.origin["time"] = f"{taken}, and maturities run from then to the time of expiry{same_zone}"


def _has_time(cell: str) -> bool:
    """An expiry at midnight, in any zone, is a date alone."""
    return (time := clock(cell)) is not None and time.seconds > 0
