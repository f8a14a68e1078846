"""The checks on a contract's list of dates."""

from collections.abc import Iterator

from .._noun import AnyArray, Number, Rule, elementwise, increasing, nonnegative, schedule, show


def rules_of_dates(name: str, dates: AnyArray, maturity: Number) -> Iterator[Rule]:
    yield schedule(nonnegative(name, dates))
    yield increasing(name, dates)
    # A last date that is meant to be the maturity may exceed it by a rounding error.
    holds = elementwise("less_equal", dates[..., -1], maturity * (1 + 1e-12))
    yield Rule(name, dates, holds, f"no later than the maturity ({show(maturity)})", other=maturity)
