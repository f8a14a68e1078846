"""`Simulation`: a simulated price, with its error and what the contract does on the way."""

import dataclasses
import datetime
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._display.frames import frame_of
from .._noun import show
from .._pde.pytree import static
from .._time.timed import dates_at

if TYPE_CHECKING:
    import pandas


class Rows(NamedTuple):
    """The dates of one part of an option. Several entries may have the same time."""

    time: Any
    alive: Any
    cash: Any


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Simulation:
    """What `simulate` returns. Each array has an entry for each option.

    Attributes:
        price: The mean over the paths. Only this has derivatives.
        standard_error: Of that mean.
        error: A bound on the distance from the exact price, for the noise and the steps' bias.
        expected_life: The mean time until the contract ends, in years.
        paths, steps: The counts that were used, or the largest if the options differ. Given to
            `simulate` with the same seed, they give the same paths.
    """

    price: Array
    standard_error: Array
    error: Array
    expected_life: Array
    _rows: list[list[Rows]]  # for each option
    paths: int = static()
    steps: int = static()
    _names: tuple[str | None, ...] = static()  # of the trades, for a book
    _today: datetime.date | None = static()

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas frame with a row for each of the contract's dates to come.

        `alive` is the chance that the contract has not ended before that date, or been knocked out
        by then. `cash` is the mean of what is fixed on it, undiscounted, with any rebate since the
        date before. For a book there is a column `name`, and for an array `option`: a flat index.
        """
        tables = [_by_date(parts) for parts in self._rows]
        owners = np.repeat(np.arange(len(tables)), [table.shape[1] for table in tables])
        time, alive, cash = np.concatenate([np.zeros((3, 0)), *tables], axis=1)
        columns: dict[str, object] = {}
        if np.ndim(self.price) > any(self._names):
            columns["option"] = owners
        if any(self._names):
            columns["name"] = np.array(self._names, object)[owners]
        if self._today is not None:
            columns["date"] = dates_at(self._today, time)
        return frame_of(columns | {"time": time, "alive": alive, "cash": cash})

    def __repr__(self) -> str:
        names = "price", "standard_error", "error", "expected_life", "paths", "steps"
        return f"Simulation({', '.join(f'{x}={show(getattr(self, x))}' for x in names)})"


def _by_date(parts: list[Rows]) -> np.ndarray:
    time, alive, cash = (
        np.concatenate([*map(np.ravel, each)]) for each in zip(*parts, strict=True)
    )
    times, row = np.unique(time, return_inverse=True)
    return np.array([times, np.bincount(row, alive), np.bincount(row, cash)])
