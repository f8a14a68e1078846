"""`read_quotes`: from a file or a data frame, and the user's options, to `Quotes`."""

import datetime
from collections.abc import Mapping

from .._market import Curve, Dividends
from .._noun import Number
from .arguments import curves_in_years, given_spot, override
from .checks import evidence
from .checks.rate_unit import settle_rate_unit
from .checks.rounding import require_no_better_prices
from .checks.select import screen
from .layout import maturities, underlyings, values
from .layout.columns import ColumnLayout, read_layout
from .layout.exercise import add_exercise
from .layout.fields import Fields
from .layout.other_products import keep_options
from .layout.quote_date import choose_snapshot
from .quotes import Quotes
from .raw import RawQuotes, one_of
from .table.column import listed
from .table.dates import ORDERS
from .terms import denomination, pillars
from .terms.dividends import add_dividends
from .terms.infer import find_terms


def read_quotes(
    source: object,
    *,
    spot: float | None = None,
    as_of: datetime.date | str | None = None,
    rate: Number | Curve | None = None,
    dividend_yield: Number | Curve | None = None,
    dividends: Dividends | Mapping[str, float] | Mapping[datetime.date, float] | None = None,
    expiry: datetime.date | str | float | None = None,
    exercise: str | None = None,
    kind: str | None = None,
    deviations: float | None = None,
    in_the_money: bool = False,
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    expiry_unit: str | None = None,
    volatility_unit: str | None = None,
    rate_unit: str | None = None,
    price_unit: str | None = None,
    delta: str | None = None,
    encoding: str | None = None,
    underlying: str | None = None,
    sheet: str | int | None = None,
) -> Quotes:
    """Read option quotes from a file or a data frame.

    Vendors' exports are read as downloaded, and so is a plain table with a strike, an expiry,
    and a bid and ask, a price or an implied volatility, or a matrix of volatilities. Printing the
    result shows what was inferred and what was left out. What cannot be inferred, could be read
    in two ways, or is contradicted by the table's own numbers raises a `ValueError` that names
    the option to set.

    Args:
        source: A path or an open file: delimited text, JSON, .xlsx or Parquet, also in gzip or
            zip, of up to 50 MB unpacked. Or a pandas or polars frame, or a pair (calls, puts).
        spot, as_of, rate, dividend_yield, exercise: Override the source. Rates are numbers or
            `Curve`s, and come from put–call parity where nothing gives them. `as_of` may have a
            time of day.
        dividends: Known cash `Dividends`, or amounts by ex-date: `{"2026-03-20": 1.5}`. They go
            into the market, the forwards and the fit, in place of any column of yields.
        expiry: A date or a length such as "30d", for a table of one expiry that does not state
            it. If the table has dates, only this one is kept.
        kind: "call" or "put", for a table that does not say. If it does, only these are kept.
        deviations, in_the_money: Which quotes to keep, as for `Quotes`.
        columns: Headers that are not recognised, as in `{"strike": "Basispreis"}`.
        date_order: "dmy", "mdy" or "ymd".
        decimal: The decimal mark, "." or ",".
        expiry_unit: "days", "months" or "years", for expiries that are bare numbers.
        volatility_unit, rate_unit: "fraction" or "percent", for the table's bare numbers.
        price_unit: "underlying" for premiums in coins. "currency" confirms that prices are right,
            and skips the checks on their implied volatilities.
        delta: For a surface by delta: "forward", "spot", "forward_premium" or "spot_premium".
        encoding: The file's encoding.
        underlying: Which to read, of several in the table, as in "SPX".
        sheet: Which of a workbook's sheets to read: its name, or its place from 0.
    """
    kind = one_of("kind", kind, ("call", "put"))
    date_order = one_of("date_order", date_order, ORDERS)
    decimal = one_of("decimal", decimal, (".", ","))
    expiry_unit = one_of("expiry_unit", expiry_unit, ("days", "months", "years"))
    volatility_unit = one_of("volatility_unit", volatility_unit, ("fraction", "percent"))
    rate_unit = one_of("rate_unit", rate_unit, ("fraction", "percent"))
    price_unit = one_of("price_unit", price_unit, ("currency", "underlying"))
    delta = one_of("delta", delta, pillars.CONVENTIONS)
    named = columns or {}
    if not isinstance(named, Mapping) or not all(isinstance(n, str) for n in named.values()):
        raise ValueError(f'columns must be as in {{"strike": "its header"}}, got {columns!r}')

    layout = read_layout(source, named, encoding, sheet, given_spot(spot))
    fields = Fields(layout, [*named, *(["kind"] if kind else [])], decimal)
    fields.date_order = date_order
    if underlying is not None:
        underlyings.choose_underlying(fields, str(underlying))
    keep_options(fields)
    choose_snapshot(fields, as_of, date_order)

    raw, listings = values.read_contracts(fields, kind), underlyings.find_roots(fields)
    underlyings.add_series(raw, listings)
    values.add_prices(raw, fields, volatility_unit)
    override(raw, spot, {"rate": rate, "dividend_yield": dividend_yield}, exercise)
    ends = maturities.add_maturities(raw, fields, as_of, expiry, date_order, expiry_unit or "")
    underlyings.require_one_underlying(raw, fields, listings)
    if exercise is None:
        add_exercise(raw, fields, listings)
    if ends is not None:
        maturities.add_hours(raw, fields, listings, ends, str(as_of), str(expiry))
    values.tell_spot_from_futures(raw, fields)
    # What the user gives replaces its own column, and any that would contradict it.
    overridden = {"spot": spot, "rate": rate, "discount": rate, "forward": dividend_yield}
    overridden["dividend_yield"] = dividend_yield if dividends is None else True
    for field in (field for field, given in overridden.items() if given is not None):
        fields.pop(field, None)
    curves_in_years(raw)
    values.add_spot(raw, fields)
    values.add_rates(raw, fields, rate_unit)
    add_dividends(raw, dividends, date_order)
    labels = fields.get("pillar")
    if delta and not labels:
        raise ValueError("delta=... is for a matrix of volatilities by delta. Leave it out")
    strikes = pillars.read(raw, labels, fields.mark, delta) if labels else None

    screen(raw)
    require_no_better_prices(raw, fields, layout.table)
    try:
        if fields.sides_assumed:
            evidence.settle_sides(raw)
        if price_unit == "underlying":
            denomination.coins_to_currency(raw)
        elif not strikes:
            denomination.strikes_to_currency(raw)
        evidence.check_quotes(raw)
    except ValueError as error:
        raise ValueError(f"{error}{evidence.unused_column_hint(fields.others)}") from None
    settle_rate_unit(raw)
    terms = find_terms(raw, default_rate=None)
    raw.strike = strikes(terms) if strikes else raw.strike
    evidence.check_volatilities(raw, terms, vouched=price_unit == "currency")
    if raw.origin["dividend_yield"].startswith("assumed") and dividends is None:
        names = (name for roots in listings.values() for name in roots.names)
        is_pair = delta or any(map(underlyings.is_currency_pair, names))
        what = "a currency pair's foreign rate" if is_pair else "the dividend yield"
        raw.assume(f"The forwards take {what} to be 0", "dividend_yield=...")
    _report_layout(raw, layout, fields)
    return object.__new__(Quotes)._build(raw, terms, deviations, in_the_money)


def _report_layout(raw: RawQuotes, layout: ColumnLayout, fields: Fields) -> None:
    """Add to the summary what was assumed of the table's layout, and what could not be used."""
    if layout.axes_assumed:
        assumption = f"The matrix's strikes are taken to be in {fields['pillar'].name}"
        raw.assume(assumption, "it a corner such as 'Strike \\ Expiry', with the rows' label first")
    if layout.curve:
        raw.origin["not_read"] = f"a curve beside the options, in {listed([*layout.curve])}"
    if fields.unsaved:
        raw.origin["formulas"] = f"some count as missing: {min(fields.unsaved.values())}"
