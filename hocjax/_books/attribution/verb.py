"""`explain`: check the two fits, value the book on both days, and set the terms against that."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..._calibration import Fit
from ..._calibration.shifted import refitted
from ..._contracts import Book
from ..._display.progress import waiting
from ..._history.record import WIDEST_MOVE
from ..._pricing.groups import Group
from ..._time.timed import DAYS_PER_YEAR
from ..sized import check, for_each_solve, named
from .explanation import Explanation
from .moves import Moves
from .overnight import overnight
from .parameters import is_known_to_be_redone, note_on_parameters
from .terms import TERMS, Expansion, Valued, values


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


def _of_the_book(
    label: str, task: Callable[[Group], Valued], fit: Fit, book: Book, progress: bool
) -> Valued:
    found = for_each_solve(label, task, fit, book, progress)
    rows = np.empty((len(found[0][1].rows), len(book)))
    for group, each in found:
        rows[:, group.places] = each.rows
    rows.flags.writeable = False
    return Valued(rows, [place for _, each in found for place in each.over_tolerance])


def _notes(before: Fit, after: Fit, moves: Moves, revived: list[str]) -> Iterator[str]:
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
    if revived:
        yield (
            f"The earlier spot touched the barrier of {named(revived)}, but no close in fixings "
            "did. So that touch counts on the earlier day only, and the difference is unexplained."
        )
    yield from note_on_parameters(before, after)


@waiting
def explain(
    before: Fit,
    after: Fit,
    book: Book,
    *,
    fixings: Any = None,
    tol: float = 1e-5,
    progress: bool = True,
) -> Explanation:
    """Why each trade's value changed from one fit to the next.

    Each term is the earlier day's Greek times the move, with every quote's volatility held at its
    strike and the fit redone. So under a fitted leverage, a quoted European's terms are Black's.

    Args:
        before, after: Two fits, whose quotes have dates. Their strikes and expiries may differ. To
            hold the model's parameters, make `after` by `calibrate_leverage(before, quotes)`.
        book: The trades that were held on both days. Times in years count from the earlier day.
        fixings: Past closes by date, as for `Market`. Where they lack the close of either fit's
            day, its spot stands in.
        tol, progress: As for `risk`.

    Raises:
        ValueError, RuntimeError: As for `risk`, and for two fits that cannot be compared.
    """
    check("explain", book, tol, before=before, after=after)
    moves = Moves.between(before, after, _elapsed(before, after))
    books = overnight(book, before.market, after.market, fixings, moves.dividends)
    terms = partial(Expansion.of(before, moves, progress).terms, tol=tol)
    earlier = _of_the_book("explain: before", terms, before, books.before, progress)

    def valued(label: str, fit: Fit) -> Valued:
        return _of_the_book(label, partial(values, fit, tol=tol), fit, books.after, progress)

    later = valued("explain: after", after)
    notes = [*_notes(before, after, moves, books.revived)]
    if is_known_to_be_redone(before, after):
        model = np.zeros(len(book))
    elif (redone := refitted(before, after.quotes, progress)).converged:
        model = later.rows[0] - valued("explain: model", redone).rows[0]
    else:
        model = np.full(len(book), np.nan)
        notes.append("The earlier fit did not converge on the later quotes, so model is not known.")
    names = tuple(book)
    return Explanation(
        names=names,
        **dict(zip(("before", *TERMS), earlier.rows, strict=True)),
        after=later.rows[0],
        cash=books.cash,
        model=model,
        events=books.events,
        over_tolerance=tuple(
            names[i] for i in sorted({*earlier.over_tolerance, *later.over_tolerance})
        ),
        _days=(str(before.quotes.as_of), str(after.quotes.as_of)),
        _notes=tuple(notes),
    )
