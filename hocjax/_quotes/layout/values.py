"""From the fields' cells to numbers: the contracts, their prices, the spot and the rates."""

import numpy as np

from ..percent import RATE, VOLATILITY
from ..raw import RawQuotes
from ..table.column import quoted, squashed
from ..table.numbers import number
from . import matrix, units
from .fields import Fields
from .headers import SIDES, QuoteColumn

_IS_CALL = {"true": 1, "1": 1, "false": -1, "0": -1}
_JITTER = 1.005  # the highest spot over the lowest, among quotes taken at about one time


def from_symbols(fields: Fields, part: str) -> np.ndarray | None:
    found = fields["symbol"].symbols if "symbol" in fields else {}
    values = {cell: getattr(symbol, part) for cell, symbol in found.items()}
    return fields["symbol"].per_row(values) if values else None


def by_symbols(column: QuoteColumn | None, field: str) -> str:
    """For an error about a field: how to read it from this column, if that holds symbols."""
    if column is None or column.field != "symbol" or not column.symbols:
        return ""
    return f'. To go by the symbols, give columns={{"{field}": "{quoted(column.name)[1:-1]}"}}'


def _compare(raw: RawQuotes, column: QuoteColumn, other: QuoteColumn, differs: np.ndarray) -> None:
    """Leave out the rows in which two columns disagree. If that is over 10%, refuse the table."""
    if differs.mean() > 0.1:
        at = int(differs.argmax())
        fault = f"{column.at(at)} contradicts {other.at(at)}, as in {differs.mean():.0%} of rows"
        advice = f'Mend one, or insist: columns={{"{column.field}": "its header"}}'
        raise ValueError(f"{fault}. {advice}{by_symbols(other, column.field)}")
    raw.leave_out("two columns disagree", differs)


def read_contracts(fields: Fields, kind: str | None) -> RawQuotes:
    strike, side = from_symbols(fields, "strike"), from_symbols(fields, "side")
    if "strike" in fields:
        strike = units.amounts(fields["strike"], fields.mark)
    elif column := fields.get("pillar"):  # placeholder strikes, until the forwards are known
        strike = column.per_row({label: i for i, label in enumerate(column.distinct, 1)})
    if strike is None:
        raise ValueError(fields.lacks("strike", "strikes"))
    if (column := fields.get("kind")) and not (fields.sides_assumed and side is not None):
        known = _IS_CALL if squashed(column.name) == "iscall" else SIDES
        side = column.choices(known, 'neither "call" nor "put"')
    if side is None and kind is None and "implied_volatility" not in fields:
        fault = "nothing says whether the prices are of calls or puts. Give kind=..."
        raise ValueError(f'{fault}, or name their column with columns={{"kind": "its header"}}')
    wanted = SIDES[kind] if kind else 0
    side = np.full(fields.size, float(wanted)) if side is None else side
    raw = RawQuotes(strike, np.full(fields.size, np.nan), side, np.zeros(fields.size))
    raw.wanted, raw.left_out = wanted, fields.left_out
    if (column := fields.get("kind_in_strike")) and "kind" not in fields.named:
        _compare(raw, fields["kind"], column, column.choices(SIDES, "no kind") == -side)
    return raw


def check_symbols(raw: RawQuotes, fields: Fields, ends: np.ndarray | None) -> None:
    """Check the columns of kind, strike and expiry against what the option symbols say."""
    for field, ours in {"kind": raw.side, "strike": raw.strike, "expiry": ends}.items():
        theirs = from_symbols(fields, "side" if field == "kind" else field)
        if ours is None or theirs is None or field not in fields.keys() - {*fields.named}:
            continue
        differs = abs(ours - theirs) > (3 if field == "expiry" else 0)  # Saturdays and holidays
        if field == "strike":  # which may be in thousandths, or rounded
            differs = np.minimum(abs(ours - theirs), abs(ours / 1000 - theirs)) > 0.005 * theirs
        if len(fields["symbol"].distinct) > 1:
            _compare(raw, fields[field], fields["symbol"], differs)


def add_prices(raw: RawQuotes, fields: Fields, unit: str | None) -> None:
    used = [f for f in ("bid", "ask", "price", "implied_volatility") if f in fields]
    names = " and ".join(repr(fields[field].name) for field in used)
    raw.origin["quotes"] = f"read from column{'s' * (len(used) - 1)} {names}"
    if used != ["implied_volatility"]:
        for field in used:
            setattr(raw, field, units.amounts(fields[field], fields.mark))
        if column := fields.get("vendor_volatility"):
            raw.vendor_volatility = _leniently(column, fields.mark)
        return
    outright = matrix.are_outright(fields["pillar"]) if "pillar" in fields else True
    columns = filter(None, map(fields.get, ("implied_volatility", "volatility_ask")))
    read = [units.volatilities(column, fields.mark, unit, outright) for column in columns]
    raw.implied_volatility = np.mean([values for values, _ in read], axis=0)
    if "pillar" in fields:
        raw.origin["quotes"] = "read as a matrix of volatilities"
    if read[0][1] == "percent":
        raw.origin[VOLATILITY.option] = "inferred from the numbers' size: percent"


def _leniently(column: QuoteColumn, mark: str) -> np.ndarray:
    """A column's numbers, with NaN for zero or any other text, so that no cell raises an error."""
    mark = "." if column.typed else mark
    return column.per_row({cell: number(cell, mark) or np.nan for cell in column.distinct})


def tell_spot_from_futures(raw: RawQuotes, fields: Fields) -> None:
    """Read "underlying price" as futures if it varies by expiry or differs from an index column."""
    index, column = fields.pop("index", None), fields.get("spot")
    if column and squashed(column.name).startswith("underlying"):
        prices = _leniently(column, fields.mark)
        known = raw.kept & (prices > 0) & np.isfinite(raw.maturity)
        prices = prices[known]
        _, first, expiry = np.unique(raw.maturity[known], return_index=True, return_inverse=True)
        steady = np.allclose(prices, prices[first][expiry], rtol=_JITTER - 1, atol=0)
        off_index = index and index.cells != column.cells and "spot" not in fields.named
        if off_index or (prices.size and steady and prices.max() > _JITTER * prices.min()):
            fields.setdefault("forward", fields.pop("spot"))
    if index and ("spot" not in fields or fields["spot"].in_title):
        fields["spot"] = index


def add_spot(raw: RawQuotes, fields: Fields) -> None:
    column = fields.get("spot")
    spots = units.amounts(column, fields.mark)[raw.kept] if column else np.empty(0)
    if column and np.isfinite(spots).any():
        low, high = np.nanmin(spots), np.nanmax(spots)
        if not 0 < high <= _JITTER * low:
            fault = f"column {column.name!r} has spots from {low:g} to {high:g}"
            mixed = "If the table holds several snapshots or underlyings, keep one. Give spot=..."
            raise ValueError(f"{fault}, but there must be a single positive one. {mixed} if not")
        raw.spot = float(np.nanmedian(spots))
        raw.origin["spot"] = column.origin + (", its median" if high > low else "")


def add_rates(raw: RawQuotes, fields: Fields, unit: str | None) -> None:
    """Bare rates below 1 are read as fractions for now, and listed in `raw.doubtful_rates`."""
    if "forward" in fields and fields["forward"].in_title and len({*raw.maturity[raw.kept]}) > 1:
        del fields["forward"]  # nothing says which expiry it is for
    for field, better in (("rate", "discount"), ("dividend_yield", "forward")):
        if (column := fields.get(field)) and better not in fields:
            values, bare = units.fractions(column, fields.mark, unit)
            if RATE.too_large(values[bare]):
                values[bare] /= 100
                raw.origin[RATE.option] = "inferred from the numbers' size: percent"
            elif bare.any():
                raw.doubtful_rates[field] = bare, units.which_unit(column, values * bare, RATE)
            setattr(raw, field, values)
            raw.origin[field] = column.origin
    for _, question in raw.doubtful_rates.values() if RATE.option in raw.origin else ():
        raise ValueError(f"{question}. The other column of rates looks like percentages")
    if column := fields.get("discount"):
        with np.errstate(divide="ignore", invalid="ignore"):
            raw.rate = -np.log(units.amounts(column, fields.mark)) / raw.maturity
        raw.origin["rate"] = column.origin
        if "rate" in fields and "discount" not in fields.named:  # allow for its unit and day count
            stated = _leniently(fields["rate"], fields.mark) * [[1], [0.01]]
            gap = (abs(raw.rate - stated) - 0.1 * abs(stated)).min(axis=0)
            _compare(raw, column, fields["rate"], gap * raw.maturity > 0.005)
    if column := fields.get("forward"):
        raw.forward, raw.dividend_yield = units.amounts(column, fields.mark), None
        raw.origin["dividend_yield"] = f"from the forwards {column.origin}"
