"""A whole book's values and terms, from the PDE and from simulation."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from ..._calibration import Fit
from ..._contracts import Book
from ..._pricing.groups import Group
from ..simulated import Counts, Simulated, one_by_one
from ..sized import for_each_solve
from ..underlyings import Divided, Part, Underlyings
from .moves import Moves
from .simulated_terms import simulated_terms
from .terms import TERMS, Expansion, Valued, values


class Valuer:
    """Its results have a column for each trade. It keeps what each valuation says of its errors."""

    def __init__(self, names: tuple[str, ...], tol: float, progress: bool) -> None:
        self._places = {name: i for i, name in enumerate(names)}
        self._tol, self._progress = tol, progress
        self._counts: dict[str, Counts] = {}
        self.over_tolerance: set[str] = set()
        self.errors: dict[str, float] = {}  # of each simulated trade's change, in money

    def _solve(
        self, label: str, task: Callable[[Group], Valued], fit: Fit, book: Book, rows: np.ndarray
    ) -> None:
        names = tuple(book)
        for group, each in for_each_solve(label, task, fit, book, self._progress):
            rows[:, [self._places[name] for name in group.names]] = each.rows
            self.over_tolerance.update(names[i] for i in each.over_tolerance)

    def _simulated_value(self, trade: Simulated) -> float:
        """Each day has the first one's paths and steps, so that much of the noise cancels."""
        counts = self._counts.get(trade.name)
        if counts is None:
            counts = self._counts[trade.name] = trade.sized(self._tol)[1]
        found, quantity = trade.run(counts), float(trade.quantity)
        error = 2 * abs(quantity) * float(found.error)
        self.errors[trade.name] = max(error, self.errors.get(trade.name, 0.0))
        return quantity * float(found.price) + 0.0

    def terms(
        self, divided: Divided, expansions: Mapping[str, Expansion], moves: Mapping[str, Moves]
    ) -> np.ndarray:
        """The rows are the earlier value, and then `TERMS`."""
        rows = np.zeros((1 + len(TERMS), len(self._places)))
        for name, book in divided.solved.items():
            task = partial(expansions[name].terms, tol=self._tol)
            self._solve("explain: before", task, expansions[name].fit, book, rows)
        for trade in one_by_one(divided.simulated, self._progress):
            with trade.named_in_errors():
                value = self._simulated_value(trade := trade.settled())
                terms = simulated_terms(
                    trade, expansions, moves, self._counts[trade.name].for_greeks()
                )
            rows[:, self._places[trade.name]] = value, *terms
        rows.flags.writeable = False
        return rows

    def values(self, label: str, underlyings: Underlyings, parts: list[Part]) -> np.ndarray:
        """One row."""
        rows, divided = np.zeros((1, len(self._places))), underlyings.divided(parts)
        for name, book in divided.solved.items():
            fit = underlyings.fits[name]
            self._solve(label, partial(values, fit, tol=self._tol), fit, book, rows)
        for trade in one_by_one(divided.simulated, self._progress):
            with trade.named_in_errors():
                rows[0, self._places[trade.name]] = self._simulated_value(trade.settled())
        rows.flags.writeable = False
        return rows
