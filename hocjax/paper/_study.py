"""The studies by name."""

import dataclasses
from typing import TYPE_CHECKING

from . import _accuracy, _figures, _theorem
from ._arguments import require_float64
from ._results import Row, Track

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STUDIES = {
    "surface": (_accuracy.surface, _figures.surface),
    "convergence": (_accuracy.convergence, _figures.convergence),
    "payoff": (_accuracy.payoff, _figures.payoff),
    "efficiency": (_accuracy.efficiency, _figures.efficiency),
    "plane": (_accuracy.plane, _figures.plane),
    "stability": (_theorem.stability, _figures.stability),
}


@dataclasses.dataclass(frozen=True, repr=False)
class Study:
    """A study's numbers, as one dictionary for each row. It prints as its summary."""

    name: str
    rows: list[Row]
    summary: str

    def plot(self) -> "Figure":
        """A new matplotlib figure of the study."""
        return STUDIES[self.name][1](self.rows)

    def __repr__(self) -> str:
        return self.summary


def run_study(name: str, quick: bool, track: Track) -> Study:
    rows, lines = STUDIES[name][0](quick, track)
    return Study(name, rows, "\n".join(lines))


def study(name: str, *, quick: bool = False) -> Study:
    """Rerun a study. The result prints a summary, and has `.rows` of numbers and `.plot()`.

    - "surface": the solution, and its error against the closed form
    - "convergence": both schemes' errors against h at fixed k / h², with fitted orders
    - "payoff": the order with the strike on and off the mesh, with and without smoothing
    - "efficiency": error against time spent
    - "plane": the error over the (k / h², h) plane, for rho = 0 and −0.5
    - "stability": where Theorem 1 and the conjecture for rho ≠ 0 hold

    `quick` uses fewer and coarser meshes and fewer draws. It needs float64.
    """
    if not isinstance(name, str) or name not in STUDIES:
        raise ValueError(f"study: name must be one of {', '.join(STUDIES)}, got {name!r}")
    require_float64("paper.study")
    return run_study(name, quick, iter)
