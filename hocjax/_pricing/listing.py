"""A call's plans as a table, to show why it is slow."""

import collections
from collections.abc import Sequence

from .._contracts.position import main_contract
from .._display.tables import Table
from .meshes import seconds
from .plan import Plan

_COLUMNS = "contract", "march", "dates", "grid", "solves", "seconds"


class Listing:
    """What `plan` returns. It prints as a table, with a row for each kind of solve."""

    def __init__(self, plans: Sequence[Plan]) -> None:
        rows: dict[tuple, list[float]] = collections.defaultdict(list)
        for plan in plans:
            for leg, jobs, methods in zip(plan.legs, plan.jobs, plan.methods, strict=True):
                march = "backward" if jobs.stacked.spot is None else "transposed"
                kind = (
                    type(main_contract(plan.problem.option)).__name__,
                    march,
                    leg.claim.date_count,
                )
                for method in methods:
                    rows[*kind, method.grid].append(seconds(method.grid, leg.claim))
        cells = [
            (
                *map(str, kind),
                f"{x.spots} x {x.variances} x {x.steps}",
                f"{len(each)}",
                f"{sum(each):.2f}",
            )
            for (*kind, x), each in sorted(rows.items(), key=lambda row: -sum(row[1]))
        ]
        meshes = len({(x.spots, x.variances) for *_, x in rows})
        self._table = Table(
            f"Solves: {sum(map(len, rows.values()))}. Meshes: {meshes}.",
            dict(zip(_COLUMNS, map(list, zip(*cells, strict=True)), strict=True)),
            ["The seconds are a rough guess for one core. Each new mesh also compiles for a few."],
        )

    def __repr__(self) -> str:
        return self._table.text()

    def _repr_html_(self) -> str:
        return self._table.html()
