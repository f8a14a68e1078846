"""`Risk`: the value and the hedgeable Greeks of every trade, and the book's vega to each quote."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._display.frames import frame_of
from .._display.tables import Table, formatted
from .._quotes import Quotes
from .._quotes.report import quote_name
from .sensitivities import Sensitivities
from .simulated import note_on_simulation
from .sized import note_on_tolerance

if TYPE_CHECKING:
    import pandas

_LARGEST = 5  # how many of the largest quote vegas are printed
WHICH_VEGA = (
    "Vega is to a parallel shift of the quotes' implied volatilities, with the model refitted."
)
_UNITS = "Theta is for a year, and vega and the rhos are for a unit: divide by 100 for one point."
GREEKS = Sensitivities._fields[2:]
NOISE = "noise"
_NOISE = f"The {NOISE} is roughly the standard error of the total above it."
_PER_SPOT = "delta", "sticky_delta", "gamma"


def _cells(name: str, rows: list[dict[str, Any]]) -> list[str]:
    """A column's texts. Each underlying's spot has its own size, and so its own decimals."""
    cells, alike = [row.get(name, "") for row in rows], defaultdict(list)
    for i, row in enumerate(rows):
        if not isinstance(cells[i], str):
            alike[row.get("underlying") if name in _PER_SPOT else None].append(i)
    for places in alike.values():
        numbers = np.array([cells[i] for i in places])
        texts = [f"{x:.1e}" for x in numbers] if name == "error" else formatted(numbers, 6)
        for i, text in zip(places, texts, strict=True):
            cells[i] = text
    return cells


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Risk:
    """What `risk` returns. It prints as a table, with the book's totals.

    Attributes:
        names: The trades' names, in the book's order. The fields from `value` to `yield_rho` are
            arrays with an entry for each trade, multiplied by its quantity.
        value, error: The value, and an estimate of its error, as in `solve`.
        delta, gamma: Per unit of the spot, with the model held fixed.
        sticky_delta: The delta with each quote's implied volatility held fixed, and the model
            refitted.
        theta, vega, rho: Theta is per year, and rho per unit of rate, as in `greeks`. Vega is per
            unit of a parallel shift of the quotes' implied volatilities, with the model refitted.
        yield_rho: Like `rho`, for the dividend yield. For a currency that is the foreign rate.
        vegas: The whole book's vega to each quote's implied volatility. They add up to its vega.
        quotes: The fit's quotes, in the order of `vegas`.
        over_tolerance: The names of the trades, such as touches, whose estimated error exceeds
            `tol`. It can do so by a factor of up to 9.
        simulated: The names of the trades that were simulated. The PDE priced the others.

    With several fits, `quotes`, `vegas` and each Greek but theta map the underlyings' names to
    those. `correlation` then has each trade's derivative by a shift of every pair's correlation.
    """

    names: tuple[str, ...]
    value: np.ndarray
    error: np.ndarray
    delta: np.ndarray
    sticky_delta: np.ndarray
    gamma: np.ndarray
    theta: np.ndarray
    vega: np.ndarray
    rho: np.ndarray
    yield_rho: np.ndarray
    vegas: np.ndarray
    quotes: Quotes
    over_tolerance: tuple[str, ...] = ()
    simulated: tuple[str, ...] = ()
    _title: str
    _noise: Sensitivities | None = None  # the standard errors of the totals

    def _by_underlying(self) -> Mapping[str, "Risk"]:
        return {"": self}

    def _methods(self) -> np.ndarray:
        return np.where(np.isin(self.names, self.simulated), "simulation", "PDE").astype(object)

    def _columns(self) -> dict[str, np.ndarray]:
        columns = {"name": np.array(self.names, object)}
        columns |= {name: getattr(self, name) for name in Sensitivities._fields}
        return columns | ({"method": self._methods()} if self.simulated else {})

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas frame with a row for each trade, and its name as the index."""
        return frame_of(self._columns()).set_index("name")

    def _last_rows(self) -> list[dict[str, Any]]:
        """The totals, and their noise if any trade was simulated."""
        total = {"name": "total"} | {x: getattr(self, x).sum() for x in Sensitivities._fields}
        if self._noise is None:
            return [total]
        return [total, {"name": NOISE} | {x: getattr(self._noise, x) for x in GREEKS}]

    def _largest_vegas(self) -> str:
        largest = np.argsort(-np.abs(self.vegas), kind="stable")[:_LARGEST]
        vegas = zip(largest, formatted(self.vegas[largest], 4), strict=True)
        return "; ".join(f"{size} to {quote_name(self.quotes, i)}" for i, size in vegas)

    def _notes_on_vegas(self) -> list[str]:
        return [f"The largest vegas: {self._largest_vegas()}."]

    def _notes_on_errors(self) -> list[str]:
        return note_on_tolerance(self.over_tolerance) + note_on_simulation(self.simulated)

    def _table(self) -> Table:
        columns = self._columns()
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        rows += self._last_rows()
        cells = {name: _cells(name, rows) for name in columns}
        notes = [WHICH_VEGA, _UNITS, *self._notes_on_vegas(), *self._notes_on_errors()]
        return Table(self._title, cells, notes + [_NOISE] * bool(self.simulated))

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
