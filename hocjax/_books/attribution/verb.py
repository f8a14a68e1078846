"""`explain`: check the two fits, value the book on both days, and set the terms against that."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._calibration import Fit
from ..._calibration.shifted import refitted
from ..._contracts import Book
from ..._display.progress import waiting
from ..._history.record import WIDEST_MOVE
from ..._time.timed import DAYS_PER_YEAR
from ..sized import check, named
from ..underlyings import Fits, Part, Underlyings
from .explanation import Explanation
from .moves import Moves
from .overnight import overnight, with_earlier_close
from .parameters import is_known_to_be_redone, note_on_parameters
from .terms import TERMS, Expansion
from .valuer import Valuer


def _elapsed(before: Fit, after: Fit) -> float:
    """The years from one fit to the other. Fits that cannot be compared are refused."""
    for name, fit in {"before": before, "after": after}.items():
        if fit.quotes.as_of is None:
            raise ValueError(f"explain: {name} has no date. Give its quotes as_of, and fit again")
        if not fit.converged:
            raise ValueError(f"explain: {name} did not converge. Its message says why")
    old, new = before.quotes, after.quotes
    assert old.as_of and new.as_of
    elapsed = (new.as_of - old.as_of).days / DAYS_PER_YEAR
    if elapsed < 0:
        raise ValueError(
            f"explain: before is of {old.as_of}, and after is of {new.as_of}. Swap the two fits"
        )
    if old.exercise != new.exercise:
        raise ValueError(
            f"explain: before has {old.exercise} quotes and after has {new.exercise} ones, so "
            "their volatilities cannot be compared"
        )
    if not 1 / WIDEST_MOVE < new.spot / old.spot < WIDEST_MOVE:
        raise ValueError(
            f"explain: the spot is {old.spot:g} before and {new.spot:g} after, so the fits seem to "
            "be in different units, or of different underlyings"
        )
    return elapsed


def _notes(before: Fit, after: Fit, moves: Moves) -> Iterator[str]:
    low, high = 100 * moves.volatilities.min(), 100 * moves.volatilities.max()
    yield (
        f"The spot went from {before.quotes.spot:,.6g} to {after.quotes.spot:,.6g}, and the "
        f"quotes' volatilities moved by between {low:+z.2f} and {high:+z.2f} points."
    )
    if moves.dividends:
        yield f"A dividend of {moves.dividends:g} went ex. Delta and gamma leave out that drop."
    if moves.unquoted:
        yield (
            f"{moves.unquoted:,} of the {len(before.quotes):,} earlier quotes have expired or are "
            "gone, so their moves are interpolated."
        )
    yield from note_on_parameters(before, after)


def _in_the_order_of(before: Any, after: Any) -> Any:
    """The first underlying discounts baskets, and a matrix of correlations follows the order."""
    old, new = (set(each) if isinstance(each, Mapping) else None for each in (before, after))
    if old != new:
        raise ValueError(
            "explain: before and after must both be fits, or map the same names to fits"
        )
    return after if old is None else {name: after[name] for name in before}


def _note_on_revived(names: list[str]) -> list[str]:
    note = (
        f"The earlier spot touched the barrier of {named(names)}, but no close in fixings did. So "
        "that touch counts on the earlier day only, and the difference is unexplained."
    )
    return [note] * bool(names)


@contextlib.contextmanager
def _naming(underlying: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{underlying!r}: {error}" if underlying else error.args[0]) from None


class _Night(NamedTuple):
    """`Overnight`, for every part of a book. Its cash and events are by the trades' names."""

    before: list[Part]
    after: list[Part]
    cash: dict[str, float]
    events: dict[str, str]
    revived: list[str]


def _night(old: Underlyings, new: Underlyings, book: Book, moves: Mapping[str, Moves]) -> _Night:
    pairs = {name: with_earlier_close(x, new.markets[name]) for name, x in old.markets.items()}
    days = [{name: pair[day] for name, pair in pairs.items()} for day in range(2)]
    night = _Night([], [], {}, {}, [])
    for part in old.parts(book):
        dividends = moves[part.on].dividends if isinstance(part.on, str) else 0.0
        found = overnight(part.book, part.market(days[0]), part.market(days[1]), dividends)
        night.before.append(Part(part.on, found.before))
        night.after.append(Part(part.on, found.after))
        night.cash.update(zip(part.book, found.cash, strict=True))
        night.events.update(zip(part.book, found.events, strict=True))
        night.revived.extend(found.revived)
    return night


def _redone(old: Underlyings, new: Underlyings, used: list[str], progress: bool) -> dict[str, Fit]:
    """The earlier fits redone on the later quotes, unless the later fits are known to be that."""
    pairs = {name: (old.fits[name], new.fits[name]) for name in used}
    return {
        name: refitted(before, after.quotes, progress)
        for name, (before, after) in pairs.items()
        if not is_known_to_be_redone(before, after)
    }


@waiting
def explain(
    before: Fits,
    after: Fits,
    book: Book,
    *,
    fixings: Any = None,
    tol: float = 1e-5,
    progress: bool = True,
    correlation: Any = None,
) -> Explanation:
    """Why each trade's value changed from one fit to the next.

    Each term is the earlier day's Greek times the move, with every quote's volatility held at its
    strike and the fit redone. So under a fitted leverage, a quoted European's terms are Black's.

    Args:
        before, after: Two fits, whose quotes have dates. Their strikes and expiries may differ. To
            hold the model's parameters, make `after` by `calibrate_leverage(before, quotes)`.
            Both may map the same underlyings' names to fits. A basket's terms are then summed over
            its assets.
        book: The trades that were held on both days. Times in years count from the earlier day.
        fixings: Past closes by date, as for `Market`. Where they lack the close of either fit's
            day, its spot stands in.
        tol, progress, correlation: As for `risk`. The correlation is the same on both days.

    Raises:
        ValueError, RuntimeError: As for `risk`, and for two fits that cannot be compared.
    """
    old = Underlyings.of("explain: before", before, correlation, fixings)
    new = Underlyings.of("explain: after", _in_the_order_of(before, after), correlation, None)
    check("explain", book, tol)
    moves = {}
    for name, fit in old.fits.items():
        with _naming(name):
            moves[name] = Moves.between(fit, new.fits[name], _elapsed(fit, new.fits[name]))
    night, valuer = _night(old, new, book, moves), Valuer(tuple(book), tol, progress)
    divided = old.divided(night.before)
    used = divided.underlyings
    expansions = {name: Expansion.of(old.fits[name], moves[name], progress) for name in used}
    earlier = valuer.terms(divided, expansions, moves)
    later = valuer.values("explain: after", new, night.after)

    notes = [
        f"{name}: {note}" if name else note
        for name in used
        for note in _notes(old.fits[name], new.fits[name], moves[name])
    ] + _note_on_revived(night.revived)
    if not (redone := _redone(old, new, used, progress)):
        model = np.zeros(len(book))
    elif all(fit.converged for fit in redone.values()):
        as_before = dataclasses.replace(new, fits={**new.fits, **redone})
        model = later[0] - valuer.values("explain: model", as_before, night.after)[0]
    else:
        model = np.full(len(book), np.nan)
        notes.append("The earlier fit did not converge on the later quotes, so model is not known.")
    if valuer.errors:
        notes.append(f"Simulation may leave up to {sum(valuer.errors.values()):.2g} unexplained.")
    first, last = (next(iter(each.fits.values())).quotes.as_of for each in (old, new))
    return Explanation(
        names=tuple(book),
        **dict(zip(("before", *TERMS), earlier, strict=True)),
        after=later[0],
        cash=np.array([night.cash[name] for name in book]),
        model=model,
        events=tuple(night.events[name] for name in book),
        over_tolerance=tuple(name for name in book if name in valuer.over_tolerance),
        simulated=tuple(name for name in book if name in valuer.errors),
        _days=(str(first), str(last)),
        _notes=tuple(notes),
    )
