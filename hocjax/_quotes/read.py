"""`read_quotes`: from a file or a data frame, and the user's options, to `Quotes`."""

import datetime
from collections.abc import Mapping
from typing import Any

from .._market import Curve
from .._noun import Number
from . import dates
from .arguments import override
from .chain import one_of
from .decode import read_text
from .quotes import Quotes
from .reader import Reader
from .table import from_frame, from_text


def read_quotes(
    source: Any,
    *,
    spot: float | None = None,
    as_of: datetime.date | str | None = None,
    rate: Number | Curve | None = None,
    dividend_yield: Number | Curve | None = None,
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
    encoding: str | None = None,
) -> Quotes:
    """Read option quotes from a path, an open file or a pandas data frame.

    Cboe's and yfinance's exports are read as downloaded, and so is a plain table with a strike,
    an expiry, and a bid and ask, a price or an implied volatility. Printing the result shows
    what was inferred and what was left out. What cannot be inferred, or could be read in two
    ways, raises a `ValueError` that names the option to set. Files are limited to 50 MB.

    Args:
        spot, as_of, rate, dividend_yield, exercise: Override the source. Rates are numbers or
            `Curve`s, and come from put–call parity where nothing gives them.
        kind: "call" or "put", for a table that does not say. If it does, only these are kept.
        deviations, in_the_money: Which quotes to keep, as for `Quotes`.
        columns: Headers that are not recognised, as in `{"strike": "Basispreis"}`.
        date_order: "dmy", "mdy" or "ymd".
        decimal: The decimal mark, "." or ",".
        expiry_unit: "days", "months" or "years", for expiries that are bare numbers.
        volatility_unit, rate_unit: "fraction" or "percent", for the table's bare numbers.
        encoding: The file's encoding.
    """
    kind = one_of("kind", kind, ("call", "put"))
    date_order = one_of("date_order", date_order, dates.ORDERS)
    decimal = one_of("decimal", decimal, (".", ","))
    expiry_unit = one_of("expiry_unit", expiry_unit, ("days", "months", "years"))
    volatility_unit = one_of("volatility_unit", volatility_unit, ("fraction", "percent"))
    rate_unit = one_of("rate_unit", rate_unit, ("fraction", "percent"))
    named = columns or {}
    if not isinstance(named, Mapping) or not all(isinstance(n, str) for n in named.values()):
        raise ValueError(f'columns must be as in {{"strike": "its header"}}, got {columns!r}')

    is_frame = hasattr(source, "iloc") and hasattr(source, "columns")
    table = from_frame(source, named) if is_frame else from_text(read_text(source, encoding), named)
    reader = Reader(table, [*named, *(["kind"] if kind else [])], decimal)
    overridden = {"spot": spot, "rate": rate, "dividend_yield": dividend_yield}
    reader.ignore([name for name, value in overridden.items() if value is not None])
    chain = reader.contracts(kind)
    reader.add_maturities(chain, as_of, date_order, expiry_unit)
    reader.add_prices(chain, volatility_unit)
    reader.add_spot(chain)
    reader.add_rates(chain, rate_unit)
    if exercise is None:
        reader.add_exercise(chain)
    override(chain, spot, rate, dividend_yield, exercise)
    return Quotes._from_chain(chain, deviations, in_the_money)
