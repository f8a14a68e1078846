"""Dates in the flags of models and markets, which become years once today's date is known."""

import argparse
import sys
from collections.abc import Iterable

from .._market import Dividends
from .._terms.times import Clock, Dated, Today, one_time, years_until
from .flags import blaming


def resolve(args: argparse.Namespace, today: Today, names: Iterable[str]) -> None:
    """Replace the dates in these flags' values by years from today."""
    for name in names:
        if isinstance(value := getattr(args, name, None), Dated):
            with blaming(name):
                setattr(args, name, value.read(Clock(today)))


def future_dividends(cash: list[tuple[str, float]], today: Today) -> Dividends | None:
    """The dividends after today. Earlier ones are dropped with a note: the spot is ex-dividend."""
    times, amounts = [], []
    for when, amount in cash:
        with blaming("dividends"):
            time = years_until(one_time(when), today)
            if time >= 10_000:  # as is 20260304
                raise ValueError(f"{when!r} is no time. Write a date as YYYY-MM-DD")
        if time > 0:
            times.append(time)
            amounts.append(amount)
        else:
            print(
                f"hocjax: note: the dividend of {amount:g} at {when} is ignored, as it is dated "
                "today or earlier",
                file=sys.stderr,
            )
    return Dividends(times, amounts) if times else None
