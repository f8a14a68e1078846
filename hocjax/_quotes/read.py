"""`read_quotes`: from a file or a data frame, and the user's options, to `Quotes`."""

import datetime
from collections.abc import Mapping
from typing import Any

from .._market import Curve, Dividends
from .._noun import Number
from . import dates, denomination, evidence, pillars
from .arguments import override
from .chain import Chain, one_of
from .dividends import add_dividends
from .exercise import add_exercise
from .maturities import add_maturities
from .quotes import Quotes
from .reader import Reader
from .select import screen
from .sources import read_table
from .terms import find_terms


def read_quotes(
    source: Any,
    *,
    spot: float | None = None,
    as_of: datetime.date | str | None = None,
    rate: Number | Curve | None = None,
    dividend_yield: Number | Curve | None = None,
    dividends: Dividends | Mapping[Any, float] | None = None,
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
        price_unit: "underlying" for premiums in coins. "currency" vouches for prices that the
            checks on their volatilities would refuse.
        delta: For a surface by delta: "forward", "spot", "forward_premium" or "spot_premium".
        encoding: The file's encoding.
    """
    kind = one_of("kind", kind, ("call", "put"))
    date_order = one_of("date_order", date_order, dates.ORDERS)
    decimal = one_of("decimal", decimal, (".", ","))
    expiry_unit = one_of("expiry_unit", expiry_unit, ("days", "months", "years"))
    volatility_unit = one_of("volatility_unit", volatility_unit, ("fraction", "percent"))
    rate_unit = one_of("rate_unit", rate_unit, ("fraction", "percent"))
    price_unit = one_of("price_unit", price_unit, ("currency", "underlying"))
    delta = one_of("delta", delta, pillars.CONVENTIONS)
    named = columns or {}
    if not isinstance(named, Mapping) or not all(isinstance(n, str) for n in named.values()):
        raise ValueError(f'columns must be as in {{"strike": "its header"}}, got {columns!r}')

    table = read_table(source, named, encoding)
    reader = Reader(table, [*named, *(["kind"] if kind else [])], decimal)
    chain = reader.contracts(kind)
    reader.add_prices(chain, volatility_unit)
    override(chain, spot, rate, dividend_yield, exercise)
    if exercise is None:
        add_exercise(chain, reader)
    add_maturities(chain, reader, as_of, expiry, date_order, expiry_unit)
    reader.require_one_underlying(chain)
    reader.recognise_futures(chain)
    given = {"spot": spot, "rate": rate, "dividend_yield": dividend_yield, "dividends": dividends}
    reader.ignore([name for name, value in given.items() if value is not None])
    reader.add_spot(chain)
    reader.add_rates(chain, rate_unit)
    add_dividends(chain, dividends, date_order)
    labels = reader.found.get("pillar")
    if delta and not labels:
        raise ValueError("delta=... is for a matrix of volatilities by delta. Leave it out")
    across = labels and pillars.read(chain, labels, reader.mark, delta)

    screen(chain)
    if table.sides_assumed:
        _settle_sides(chain)
    if price_unit == "underlying":
        denomination.coins_to_currency(chain)
    elif not across:
        denomination.strikes_to_currency(chain)
    evidence.check_prices(chain)
    terms = find_terms(chain, default_rate=None)
    if across:
        chain.strike = across.strikes(chain, terms)
    if "price" in named:  # the vendor's volatilities are of other prices
        chain.vendor_volatility = None
    evidence.check_volatilities(chain, terms, vouched=price_unit == "currency")
    return Quotes._from_chain(chain, terms, deviations, in_the_money)


def _settle_sides(chain: Chain) -> None:
    """In a mirrored chain with no labels, the calls are the half that falls with the strike."""
    wrong, moves = evidence.wrong_way(chain) if chain.implied_volatility is None else (0, 0)
    swapped = wrong > 0.8 * moves
    if swapped:
        chain.side = -chain.side
    chain.origin["kind"] = f"inferred: calls {'right' if swapped else 'left'} of the strike"
