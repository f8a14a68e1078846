"""Cash dividends: those that the user gives, and those that the forwards betray."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._market import Dividends
from .._times import as_years
from . import dates
from .arguments import floats
from .chain import GIVEN, Chain
from .curves import Terms

_LEAST_JUMP = 0.0015  # of the spot; forwards from tight quotes are good to a fifth of this
_LEAST_FIRST_JUMP = 0.005  # up to the first expiry, where a lag of the spot looks the same
_SHORT = 0.05  # years; over a shorter first period, that lag makes the yield no guide to the next
_HIGH_YIELD = 0.03
_MOST_LISTED = 4


def add_dividends(chain: Chain, given: Any, order: str | None = None) -> None:
    """From `Dividends`, or amounts by ex-date or by length of time, as a mapping or as pairs."""
    if given is None:
        return
    chain.origin["dividends"] = GIVEN
    if not isinstance(given, Dividends):
        given = _from_pairs(chain, given, order)
    times, amounts = floats("dividends", given.times), floats("dividends", given.amounts)
    if times.ndim > 1 or amounts.ndim > 1:
        raise ValueError(f"dividends must be a single schedule, got {given}")
    chain.dividends = Dividends(times, amounts) if times.size else None


def _from_pairs(chain: Chain, given: Any, order: str | None) -> Dividends:
    pairs = list(given.items()) if isinstance(given, Mapping) else given
    if not isinstance(pairs, list) or not all(isinstance(p, tuple) and len(p) == 2 for p in pairs):
        raise ValueError(
            "dividends must be Dividends(times, amounts), or amounts by ex-date as in "
            f'{{"2026-03-20": 1.5}}, got {given!r}'
        )
    timed = [(_years(chain, when, order), when, amount) for when, amount in pairs]
    if past := [str(when) for time, when, _ in timed if time <= 0]:
        chain.origin["dividends"] += f"; ignored as dated today or earlier: {', '.join(past)}"
    future = sorted((each for each in timed if each[0] > 0), key=lambda each: each[0])
    return Dividends([time for time, _, _ in future], [amount for _, _, amount in future])


def _years(chain: Chain, when: Any, order: str | None) -> float:
    """A share goes ex-dividend as its ex-date begins, so before any expiry on that day."""
    if (years := as_years(when)) is not None:
        return years
    day = dates.given_day(when, order, "a dividend's date")
    if chain.as_of is None:
        raise ValueError(
            "a dividend has a date, but nothing says when the quotes were taken. "
            'Give as_of="YYYY-MM-DD"'
        )
    return (day - chain.as_of - chain.day_gone) / 365


def note_jumps(chain: Chain, terms: Terms, times: np.ndarray) -> None:
    """Say so if, from one of these expiries to the next, the forward drops as if by a dividend.

    The yield over that period is then more than twice that over a neighbouring one. A rise
    counts too where dividends were given, as it shows that the market expects less.
    """
    gaps = np.diff(times, prepend=0)
    paid = np.diff(terms.dividend_yield.integral(times), prepend=0)
    least = np.r_[_LEAST_FIRST_JUMP, np.full(len(times) - 1, _LEAST_JUMP)]
    yields = np.r_[np.inf, paid / gaps, np.inf]
    if len(times) > 2 and times[0] < _SHORT:
        yields[1] = np.inf
    around = np.clip(np.minimum(yields[:-2], yields[2:]), 0, 1e3)
    jumps = paid - around * gaps
    # Over a long period a small change of yield adds up, and is no sign of one payment.
    found = (jumps > least) & (paid > (2 * around + 0.01) * gaps)
    if terms.dividends is not None:
        given = np.diff(np.searchsorted(terms.dividends.times, times, "right"), prepend=0) > 0
        rises = given & (paid < -np.maximum(least, 0.02 * gaps))
        jumps, found = np.where(rises, paid, jumps), found | rises
    if not found.any():
        _note_high_yield(chain, terms, times[-1])
        return
    listed = [
        f"{terms.spot * jumps[i]:.2g} between {365 * (times[i] - gaps[i]):.0f} and "
        f"{365 * times[i]:.0f} days"
        for i in np.flatnonzero(found)
    ]
    text = ", ".join(listed[:_MOST_LISTED] + ["and later"] * (len(listed) > _MOST_LISTED))
    note = f"jump as if by a cash dividend of about {text}"
    if terms.dividends is not None:
        note = f"differ from the dividends given, as if by a further {text}. Check dividends=..."
    elif chain.exercise == "american":
        note += ". Give the dates and amounts with dividends=..., or early exercise is mispriced"
    chain.origin["forwards"] = note


def _note_high_yield(chain: Chain, terms: Terms, time: float) -> None:
    """With one expiry, or a dividend before each, cash looks like a steady yield."""
    paid = float(terms.dividend_yield.integral(time))
    is_high = paid > max(_LEAST_FIRST_JUMP, _HIGH_YIELD * time)
    if is_high and chain.exercise == "american" and terms.dividends is None:
        chain.origin["forwards"] = (
            f"fall as if by cash dividends of about {terms.spot * paid:.2g} within "
            f"{365 * time:.0f} days. If so, give the dates and amounts with dividends=..., or "
            "early exercise is mispriced"
        )
