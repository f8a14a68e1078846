"""Cash dividends: those that the user gives, and those that drops in the forwards suggest."""

from collections.abc import Mapping

import numpy as np

from ..._market import Dividends
from ..._time.lengths import as_years
from ..arguments import floats
from ..raw import GIVEN, RawQuotes
from ..table import dates
from .curves import MarketTerms

_LEAST_JUMP = 0.0015  # of the spot; forwards from tight quotes are good to a fifth of this
_LEAST_FIRST_JUMP = 0.005  # before the first expiry, where a stale spot looks like a dividend
_SHORT = 0.05  # years. In a shorter first period, a stale spot makes the yield unreliable
_HIGH_YIELD = 0.03
_MOST_LISTED = 4


def add_dividends(raw: RawQuotes, given: object, order: str | None = None) -> None:
    """From `Dividends`, or amounts by ex-date or by length of time, as a mapping or as pairs."""
    if given is None:
        return
    raw.origin["dividends"] = GIVEN
    if isinstance(given, Dividends) and given._is_dated():
        given = list(zip(np.asarray(given.times).tolist(), given.amounts, strict=True))
    if not isinstance(given, Dividends):
        given = _from_pairs(raw, given, order)
    times, amounts = floats("dividends", given.times), floats("dividends", given.amounts)
    if times.ndim > 1 or amounts.ndim > 1:
        raise ValueError(f"dividends must be a single schedule, got {given}")
    raw.dividends = Dividends(times, amounts) if times.size else None


def _from_pairs(raw: RawQuotes, given: object, order: str | None) -> Dividends:
    pairs = list(given.items()) if isinstance(given, Mapping) else given
    if not isinstance(pairs, list) or not all(isinstance(p, tuple) and len(p) == 2 for p in pairs):
        fault = 'dividends must be Dividends(times, amounts), or as in {"2026-03-20": 1.5}'
        raise ValueError(f"{fault}, got {given!r}")
    timed = [(_years(raw, when, order), when, amount) for when, amount in pairs]
    if past := [str(when) for time, when, _ in timed if time <= 0]:
        raw.origin["dividends"] += f"; ignored as dated today or earlier: {', '.join(past)}"
    future = [(time, cash) for time, _, cash in sorted(timed, key=lambda t: t[0]) if time > 0]
    return Dividends([time for time, _ in future], [cash for _, cash in future])


def _years(raw: RawQuotes, when: object, order: str | None) -> float:
    """A share goes ex-dividend as its ex-date begins, so before any expiry on that day."""
    if (years := as_years(when)) is not None:
        return years
    day = dates.given_day(when, order, "a dividend's date")
    if raw.as_of is None:
        fault = "a dividend has a date, but nothing says when the quotes were taken"
        raise ValueError(f'{fault}. Give as_of="YYYY-MM-DD"')
    return (day - raw.as_of - raw.day_gone) / 365


def _cash(amount: float) -> str:
    """To two significant digits, and with no exponent."""
    return f"{float(f'{amount:.2g}'):,.10g}"


def note_implied_dividends(raw: RawQuotes, terms: MarketTerms, times: np.ndarray) -> None:
    """Record a note if the forward drops between two expiries as if by a cash dividend.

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
    ends = [raw.date(time) for time in (0, *times)]
    listed = [
        f"{_cash(terms.spot * jumps[i])} between {ends[i].split()[0]} and {ends[i + 1]}"
        for i in np.flatnonzero(found)
    ]
    text = ", ".join(listed[:_MOST_LISTED] + ["and later"] * (len(listed) > _MOST_LISTED))
    advice = ". Give the dates and amounts with dividends=..., or early exercise is mispriced"
    is_american, total = raw.exercise == "american", paid.sum()
    if listed and terms.dividends is not None:
        note = f"differ from the dividends given, as if by a further {text}. Check dividends=..."
    elif listed:
        note = f"jump as if by a cash dividend of about {text}" + advice * is_american
    elif is_american and not terms.dividends and total > max(least[0], _HIGH_YIELD * times[-1]):
        # With one expiry, or a dividend before each, cash looks like a steady yield.
        cash = _cash(terms.spot * total)
        note = f"fall as if by cash dividends of about {cash} up to {ends[-1]}{advice}"
    else:
        return
    raw.origin["forwards"] = note
