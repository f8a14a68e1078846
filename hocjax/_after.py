"""`after`: a model, a market, a contract or a book, as it stands later."""

from typing import TypeVar, overload

from ._contracts import Book, Instrument
from ._market import Market
from ._models import Correlated, Model
from ._noun import Noun, as_number, show
from ._time.lengths import as_years

Thing = TypeVar("Thing", bound=Model | Correlated | Market | Book)


@overload
def after(time: float | str, thing: Instrument) -> Instrument: ...
@overload
def after(time: float | str, thing: Thing) -> Thing: ...
def after(time: float | str, thing: Noun | Book) -> Noun | Book:
    """A model, a market, a contract or a book, as it stands when some time has passed.

    Maturities, dates, breaks, curves and dividends are measured from the new today, and those that
    are then in the past are dropped. Forward rates, the spot and `v0` are unchanged. A barrier is
    assumed not to have been touched in the meantime, and an `Autocallable` keeps its `knocked_in`
    and `missed`.

    A contract with calendar dates is unchanged, and the market's `as_of` moves instead. That needs
    a whole number of days: after any other time, the market has no date.

    A contract's date that falls on the new today has not happened yet, and uses today's spot. A
    dividend on that day counts as already paid.

    Args:
        time: In years, or a length such as "1d" or "3m".
        thing: What to move. For a later price, move the model, the market and the contract alike.

    Raises:
        ValueError: If the result would depend on a spot that is then in the past, as for a contract
            that has expired, a `ForwardStart` that has started, or a contract of your own that may
            have changed state.

    Examples:
        >>> import hocjax as hj
        >>> hj.after("6m", hj.Bermudan("put", 100, [0.25, 0.75, 1]))
        Bermudan(kind='put', strike=100, exercise_times=[0.25, 0.5])
    """
    years = as_years(time) if isinstance(time, str) else as_number("after: time", time)
    if not (isinstance(years, float) and 0 <= years < float("inf")):
        raise ValueError(
            "after: time must be one concrete number of years, zero or more, or a length such as "
            f'"3m", got {show(time)}'
        )
    if not isinstance(thing, Model | Correlated | Market | Instrument | Book):
        got = type(thing).__name__ if isinstance(thing, Noun) else show(thing)
        raise ValueError(f"after: thing must be a model, a market, a contract or a Book, got {got}")
    return thing._after(years) if years else thing
