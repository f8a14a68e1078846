"""The trial solves of the search for a grid, compared node by node.

A comparison depends only on the PDE problem and the grids, so recent ones are cached under exactly
those. A backward solve does not depend on today's spot. After a move of the spot, its search is
therefore replayed from the cache. The replay takes the same decisions as a fresh search, so an
earlier call cannot change a price.
"""

import functools
import hashlib
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np

from .._pde import solver
from .._pde.method import Method
from .._pde.readout.outcome import Outcome
from .._stage import known, loops
from .._stage.platforms import on_accelerator
from .estimate import ROUNDING, on_nodes
from .meshes import grid_of
from .plan import Job, Setting, run

Counts = tuple[int, int, int]  # of spots, variances and steps

# The error changes sign along the spot axis, and there two grids can agree by chance. So an
# option's error is the largest at any node within this share of `Outcome.width`.
_NEARBY = 0.15
_MOST_BYTES = 200_000  # the chosen grid's solve is cached too, if it is no larger


def _fingerprint(tree: object) -> Hashable:
    """Equal only for the same structure and the same numbers, on the same kind of device."""
    leaves, structure = jax.tree.flatten(known(tree))
    digest = hashlib.sha256(b"".join(leaf.tobytes() for leaf in leaves)).digest()
    types = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    return structure, types, digest, on_accelerator()


@functools.lru_cache(maxsize=512)
def remembered(method: Method, fingerprint: Hashable) -> dict[Hashable, Any]:
    """What is known of one job: values by pair of grids, work by grid, and a "chosen" solve."""
    return {}


class Trials:
    """One job, on whichever grids its search asks for. `places` are its options' on the mesh."""

    def __init__(self, method: Method, job: Job, setting: Setting, places: np.ndarray) -> None:
        self._method, self._job, self._setting, self._places = method, job, setting, places
        self._known = remembered(method, _fingerprint((job, setting)))
        self._outcomes: dict[Counts, Outcome] = dict(self._known.get("chosen", {}))

    def _outcome(self, counts: Counts) -> Outcome:
        if counts not in self._outcomes:
            method = self._method._replace(grid=grid_of(*counts))
            self._outcomes[counts] = run(solver.solve, method, self._job, self._setting)
        return self._outcomes[counts]

    def chosen(self, counts: Counts) -> Outcome:
        outcome = self._outcome(counts)
        if sum(getattr(each, "nbytes", 0) for each in jax.tree.leaves(outcome)) <= _MOST_BYTES:
            self._known["chosen"] = {counts: outcome}
        return outcome

    def implicit_solves(self, counts: Counts) -> float:
        """How many the solve took. Dates and a strong drift add steps to those of the grid."""
        if counts not in self._known:
            self._known[counts] = float(np.asarray(self._outcome(counts).effort)[:, 0].sum())
        return self._known[counts]

    def _on_nodes(self, fine: Counts, other: Counts) -> tuple[np.ndarray, float, np.ndarray]:
        """The finer grid's nodes and `Outcome.width`, and the other's values on those nodes."""
        if (fine, other) not in self._known:
            ours = self._outcome(fine)
            values = np.where(ours.sound, on_nodes(ours, self._outcome(other)), np.nan)
            self._known[fine, other] = np.asarray(ours.places), float(ours.width), values
        return self._known[fine, other]

    def _largest_near(self, counts: Counts, values: np.ndarray) -> np.ndarray:
        """The largest magnitude at the nodes around each option. NaN counts as infinite."""
        nodes, width, _ = self._on_nodes(counts, counts)
        first = np.searchsorted(nodes, self._places - _NEARBY * width, side="right") - 1
        last = np.searchsorted(nodes, self._places + _NEARBY * width)
        windows = np.column_stack([first, last]).clip(0, len(nodes) - 1) + [0, 1]
        sizes = np.append(np.where(np.isnan(values), np.inf, np.abs(values)), 0)
        return np.maximum.reduceat(sizes, windows.ravel())[::2]

    def change(self, fine: Counts, coarse: Counts) -> np.ndarray:
        """How far the prices near each option differ between two grids."""
        if (fine, coarse) not in self._known:
            loops.together(self._outcome, [fine, coarse])
        before, after = (self._on_nodes(fine, each)[2] for each in (coarse, fine))
        return self._largest_near(fine, after - before)

    def _magnitudes(self, counts: Counts) -> np.ndarray:
        return np.fmax(self._largest_near(counts, self._on_nodes(counts, counts)[2]), 1)

    def rounding(self, counts: Counts) -> np.ndarray:
        """Each option's rounding error. It is infinite if the solve failed."""
        magnitudes = self._magnitudes(counts)
        return ROUNDING * np.finfo(self._on_nodes(counts, counts)[2].dtype).eps * magnitudes

    def has_converged(self, found: tuple[Counts, np.ndarray]) -> bool:
        """Whether a grid's errors are small enough, against the values, to predict another's."""
        return bool(found[1].max() < 0.1 * self._magnitudes(found[0]).max() < np.inf)
