"""The trial solves of the search for a grid, compared node by node.

A comparison depends only on the PDE problem and the grids, so recent ones are cached under exactly
those. A backward solve does not depend on today's spot. After a move of the spot, its search is
therefore replayed from the cache, and only the chosen grid is solved. The replay takes the same
decisions as a fresh search, so an earlier call cannot change a price.
"""

import functools
import hashlib
from collections.abc import Hashable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from .._pde import solver
from .._pde.method import Method
from .._pde.readout.outcome import Outcome
from .._stage import known, loops, stage
from .assembly import read_value
from .solved import Solved
from .solves import Job, Setting, run

Counts = tuple[int, int, int]  # of spots, variances and steps

# The error changes sign along the spot axis, and there two grids can agree by chance. So an
# option's error is the largest at any node within this share of `Comparison.width`.
_NEARBY = 0.15


class Comparison(NamedTuple):
    """The values on several grids, all read at the nodes of the first."""

    places: np.ndarray  # the nodes' log-spots, or log-strikes for a transposed march
    values: np.ndarray  # with a row for each grid
    width: float  # the distance in ln S over which the value changes shape
    sound: bool  # whether the model's functions gave usable values

    def largest_near(self, places: np.ndarray, on_nodes: np.ndarray) -> np.ndarray:
        """The largest magnitude at the nodes around each place. NaN counts as infinite."""
        reach, count = _NEARBY * self.width, len(self.places)
        first = np.searchsorted(self.places, places - reach, side="right") - 1
        last = np.searchsorted(self.places, places + reach)
        windows = np.column_stack([first, last]).clip(0, count - 1) + [0, 1]
        sizes = np.append(np.where(np.isnan(on_nodes), np.inf, np.abs(on_nodes)), 0)
        return np.maximum.reduceat(sizes, windows.ravel())[::2]


def _fingerprint(tree: object) -> Hashable:
    """Equal only for pytrees with the same structure and the same numbers, bit for bit."""
    leaves, structure = jax.tree.flatten(known(tree))
    digest = hashlib.sha256(b"".join(leaf.tobytes() for leaf in leaves)).digest()
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves), digest


@functools.lru_cache(maxsize=1024)
def remembered(method: Method, fingerprint: Hashable) -> dict[tuple[Counts, ...], Comparison]:
    """The comparisons that have been made for one solve. Each takes a few kilobytes."""
    return {}


@stage(work="light")
def _options_on_nodes(outcome: Outcome) -> tuple[Array, Array]:
    return outcome.across_mesh()


class Trials:
    """One job, on whichever grids its search asks for."""

    def __init__(self, method: Method, job: Job, setting: Setting) -> None:
        self._method, self._job, self._setting = method, job, setting
        self._comparisons = remembered(method, _fingerprint((job, setting)))
        self._outcomes: dict[Counts, Outcome] = {}

    def outcome(self, counts: Counts) -> Outcome:
        if counts not in self._outcomes:
            job = self._job._replace(counts=counts)
            self._outcomes[counts] = run(solver.solve, self._method, job, self._setting)
        return self._outcomes[counts]

    def compare(self, *grids: Counts) -> Comparison:
        if grids not in self._comparisons:
            outcomes = loops.together(self.outcome, grids)
            finest = outcomes[0]
            spots, strikes = known(_options_on_nodes(finest))

            def values(outcome: Outcome) -> Array:
                solved = Solved([outcome], np.zeros((), np.int32))
                return solved.read(read_value, spots, strikes).value

            with np.errstate(all="ignore"):
                places = np.log(spots if self._job.spot is None else strikes)
            table = np.stack(loops.together(values, outcomes))
            found = Comparison(places, table, float(finest.width), bool(finest.sound))
            self._comparisons[grids] = found
        return self._comparisons[grids]
