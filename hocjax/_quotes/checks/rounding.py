"""Refuse volatilities that are rounded to whole points, if an unknown column holds the prices."""

import re

import numpy as np

from ..layout.fields import Fields
from ..layout.headers import WORDS, meaning
from ..raw import RawQuotes
from ..table.column import Column, listed, quoted, squashed
from ..table.numbers import number
from ..table.shapes import Table
from .evidence import strike_pairs

_FEWEST = 3  # steps from one strike to the next
_GREEKS = "gamma|vega|theta|rho|intrinsic|moneyness|prob|interest"


def _moves_like_prices(raw: RawQuotes, values: np.ndarray) -> bool:
    """Whether the calls' values fall with the strike, or the puts' rise, as their prices would.

    A price changes by less than the strike does, and by a good part of it near the money.
    """
    low, high = strike_pairs(raw)
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = raw.side[low] * (values[low] - values[high]) / (raw.strike[high] - raw.strike[low])
    usable = np.isfinite(slopes) & (values[low] > 0) & (values[high] > 0)
    for side in (1, -1):
        own = slopes[usable & (raw.side[low] == side)]
        fitting = own[(own >= 0) & (own < 1.05)]
        if (
            len(fitting) >= max(_FEWEST, 0.9 * len(own))
            and 0.1 < fitting.max() > 1.2 * fitting.min()
        ):
            return True
    return False


def require_no_better_prices(raw: RawQuotes, fields: Fields, table: Table) -> None:
    if raw.implied_volatility is None or "pillar" in fields or "implied_volatility" in fields.named:
        return
    points, used = 100 * raw.implied_volatility[raw.kept], fields["implied_volatility"]
    if not np.allclose(points, np.round(points), rtol=0, atol=1e-6):
        return

    def in_rows(column: Column) -> np.ndarray:
        mark = "." if column.typed else fields.mark
        values = {line: number(x, mark) for line, x in zip(column.lines, column.cells, strict=True)}
        return np.array([values.get(line) for line in used.lines], dtype=np.float64)

    unknown = (
        table.column(i)
        for i, name in enumerate(table.names)
        if name
        and not (meaning(name) or re.search(f"{WORDS['not_a_price']}|{_GREEKS}", squashed(name)))
    )
    if names := [*dict.fromkeys(x.name for x in unknown if _moves_like_prices(raw, in_rows(x)))]:
        raise ValueError(
            f"the volatilities in {quoted(used.name)} are rounded to whole points, and the numbers "
            f'in {listed(names)} look like prices. Read those with columns={{"price": '
            f'"{quoted(names[0])[1:-1]}"}}, or keep the volatilities with '
            f'columns={{"implied_volatility": "{quoted(used.name)[1:-1]}"}}'
        )
