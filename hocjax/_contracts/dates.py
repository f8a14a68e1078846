"""The checks on a contract's list of dates."""

from collections.abc import Iterator

from .._noun import AnyArray, Number, Rule, increasing, nonnegative, schedule, show
from .._time.same import is_by


def rules_of_dates(name: str, dates: AnyArray, maturity: Number) -> Iterator[Rule]:
    yield schedule(nonnegative(name, dates))
    yield increasing(name, dates)
    holds = is_by(dates[..., -1], maturity)
    yield Rule(name, dates, holds, f"no later than the maturity ({show(maturity)})", other=maturity)
