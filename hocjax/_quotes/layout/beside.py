"""A second table beside the options, such as a discount curve, whose rows are not theirs."""

from ..table.column import is_missing
from ..table.shapes import Table
from .headers import Header

_SAMPLE = 500  # rows
_EXPIRIES = ("expiry", "tenor", "symbol")
_OF_OPTIONS = {"strike", "symbol", "kind", "bid", "ask", "implied_volatility"}


def _filled(table: Table, i: int) -> list[bool]:
    return [not is_missing(cell) for cell in table.column(i, _SAMPLE).cells]


def _block_around(table: Table, at: int) -> list[int]:
    """A column and those next to it that have cells in the same rows."""
    rows, first, last = _filled(table, at), at, at
    while first and _filled(table, first - 1) == rows:
        first -= 1
    while last + 1 < len(table.names) and _filled(table, last + 1) == rows:
        last += 1
    return list(range(first, last + 1))


def curve_columns(table: Table, headers: dict[int, Header]) -> list[int]:
    """The indices of a curve's columns, or an empty list.

    A curve lists each of its maturities once, from the first row on. It ends on another row than
    the strikes do, or an empty column sets it apart.
    """
    times = [
        i for i, h in headers.items() if h.field in ("expiry", "tenor", "as_of", "other_dates")
    ]
    strikes = [i for i, h in headers.items() if h.field in ("strike", "symbol")]
    if not (times and strikes):
        return []

    for at in times:
        rows, maturities = _filled(table, at), table.column(at, _SAMPLE).distinct
        if len(maturities) < 2 or not all(rows[: len(maturities)]) or sum(rows) > len(maturities):
            continue
        block = _block_around(table, at)
        fields = {headers[i].field for i in block if i in headers}
        own_expiries = any(h.field in _EXPIRIES for i, h in headers.items() if i not in block)
        is_apart = own_expiries or rows != _filled(table, strikes[0])
        if len(block) > 1 and is_apart and not fields & _OF_OPTIONS:
            return block
    return []
