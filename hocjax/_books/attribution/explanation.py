"""`Explanation`: a book's change in value by cause, as arrays, a frame and a table."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from ..._display.frames import frame_of
from ..._display.tables import Table, formatted
from ..simulated import note_on_simulation
from ..sized import note_on_tolerance
from .terms import TERMS

if TYPE_CHECKING:
    import pandas

WHICH_GREEKS = (
    "Each term is the earlier day's Greek times the move, with every quote's volatility held at "
    "its strike and the fit redone."
)
_MODEL = (
    "The column model is the part of unexplained that comes from the later fit not being the "
    "earlier one redone on the later quotes."
)


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Explanation:
    """What `explain` returns. It prints as a table, with the book's totals.

    Attributes:
        names: The trades' names, in the book's order. The fields from `before` to `model` are
            arrays of money, with an entry for each trade, multiplied by its quantity.
        before, after: The value on each day. It includes what is paid on that day.
        cash: What was paid from the earlier day on, and before the later one. For a share it is
            the cash dividends that went ex after the earlier day, up to the later one.
        change: `after` less `before`, plus `cash`.
        theta, delta, gamma, vega, rho: The earlier day's Greek times the move, with every quote's
            volatility held at its strike and the fit redone. `vega` is summed over the quotes, and
            `rho` over the nodes of the rate and of the dividend yield.
        unexplained: `change` less those five.
        model: The part of `unexplained` that a change of the model's own parameters made. It is the
            later value, less that under the earlier fit redone on the later quotes.
        events: For each trade, which of "fixed", "knocked", "ended" and "paid" it did, or "".
        over_tolerance, simulated: As in a `Risk`, on either day.
    """

    names: tuple[str, ...]
    before: np.ndarray
    after: np.ndarray
    cash: np.ndarray
    theta: np.ndarray
    delta: np.ndarray
    gamma: np.ndarray
    vega: np.ndarray
    rho: np.ndarray
    model: np.ndarray
    events: tuple[str, ...]
    over_tolerance: tuple[str, ...]
    simulated: tuple[str, ...] = ()
    _days: tuple[str, str]
    _notes: tuple[str, ...]

    @property
    def change(self) -> np.ndarray:
        return self.after - self.before + self.cash

    @property
    def unexplained(self) -> np.ndarray:
        return self.change - sum(getattr(self, name) for name in TERMS)

    def _amounts(self) -> dict[str, np.ndarray]:
        return {x: getattr(self, x) for x in ("change", "cash", *TERMS, "unexplained", "model")}

    def _columns(self) -> dict[str, np.ndarray]:
        names, events = (np.array(each, object) for each in (self.names, self.events))
        return {"name": names} | self._amounts() | {"events": events}

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas frame with a row for each trade, and its name as the index."""
        return frame_of(self._columns()).set_index("name")

    def _notes_on_errors(self) -> list[str]:
        return note_on_tolerance(self.over_tolerance) + note_on_simulation(self.simulated)

    def _table(self) -> Table:
        amounts = self._amounts()
        if not self.model.any():
            del amounts["model"]
        numbers = np.array([np.append(column, column.sum()) for column in amounts.values()])
        cells = np.reshape(formatted(numbers.ravel(), 6), numbers.shape).tolist()
        columns = {"name": [*self.names, "total"]} | dict(zip(amounts, cells, strict=True))
        if any(self.events):
            columns["events"] = [*self.events, ""]
        was, now = formatted(np.array([self.before.sum(), self.after.sum()]), 6)
        title = f"The book's value went from {was} on {self._days[0]} to {now} on {self._days[1]}"
        notes = [WHICH_GREEKS, *self._notes, *[_MODEL] * ("model" in amounts)]
        return Table(title, columns, notes + self._notes_on_errors())

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
