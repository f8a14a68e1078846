"""`Quotes`: what a model is calibrated to."""

import datetime
from collections.abc import Mapping
from typing import TYPE_CHECKING, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from .._contracts import American, European
from .._display.frames import frame_of
from .._market import Curve, Dividends
from .._types import Numbers
from . import moves, report
from .arguments import curves_in_years, from_arrays, override
from .checks.select import screen, select
from .raw import RawQuotes
from .selection import Selection
from .table.dates import When, given_day
from .terms.curves import MarketTerms
from .terms.dividends import add_dividends
from .terms.infer import find_terms

if TYPE_CHECKING:
    import pandas


class Quotes(Selection):
    """Option quotes on one underlying at one time, with the market that goes with them.

    Build them with `read_quotes`, or from arrays that broadcast together. `quotes[mask]` selects
    some, and `print(quotes)` shows what was inferred and what was left out.

    Args:
        strike, maturity: The maturity is in years.
        price, bid, ask, implied_volatility: Give prices, or bids and asks, or volatilities.
        kind: "call", "put" or an array of those. A volatility with no kind is taken to be of the
            option that is out of the money.
        spot, rate, dividend_yield: Rates are numbers, `Curve`s, or zero rates for each quote.
            What is not given comes from put–call parity. With no pairs of a call and a put,
            rates are 0, as in `Market`.
        dividends: Known cash `Dividends`, or amounts by ex-date: `{"2026-03-20": 1.5}`. They go
            into `market`, the forwards and the fit, and the yield is on top of them.
        exercise: "european" (the default) or "american".
        as_of: The quote date, for the record.
        deviations: Keep strikes within this many at-the-money standard deviations of the
            forward. The default is 3 for prices, and no limit (`inf`) for volatilities.
        in_the_money: Keep the prices of options that are in the money too.

    Attributes:
        strike, maturity, kind, is_call, forward, discount: Read-only NumPy arrays with an entry
            for each quote, as are the next two lines.
        price, bid, ask: `price` is the mid. `bid` and `ask` are NaN where there are none.
        implied_volatility: Black's volatility of `price`, also for American quotes.
        market: A `Market` whose two curves and dividends reproduce `forward` and `discount`.
        spot, as_of, exercise: `as_of` is a date, or None if unknown.
        origin: For each fact, whether it was given, read, inferred or assumed.
        left_out: Counts by reason. With `len(quotes)` they add up to the quotes in the source.
    """

    def __init__(
        self,
        *,
        strike: Numbers,
        maturity: Numbers,
        price: Numbers | None = None,
        bid: Numbers | None = None,
        ask: Numbers | None = None,
        implied_volatility: Numbers | None = None,
        kind: ArrayLike | None = None,
        spot: float | None = None,
        rate: Numbers | Curve | None = None,
        dividend_yield: Numbers | Curve | None = None,
        dividends: Dividends | Mapping[str, float] | Mapping[datetime.date, float] | None = None,
        exercise: str | None = None,
        as_of: When | None = None,
        deviations: float | None = None,
        in_the_money: bool = False,
    ) -> None:
        prices = {"price": price, "bid": bid, "ask": ask, "implied_volatility": implied_volatility}
        given: dict[str, object] = {"rate": rate, "dividend_yield": dividend_yield}
        raw, rates = from_arrays(kind, given, strike=strike, maturity=maturity, **prices)
        override(raw, spot, rates, exercise)
        if as_of is not None:
            raw.as_of, raw.origin["as_of"] = given_day(as_of, None), "given"
        curves_in_years(raw)
        add_dividends(raw, dividends)
        screen(raw)
        self._build(raw, find_terms(raw, default_rate=0.0), deviations, in_the_money)

    def _build(
        self, raw: RawQuotes, terms: MarketTerms, deviations: float | None, in_the_money: bool
    ) -> Self:
        raw.origin.setdefault("exercise", "assumed")
        facts = {
            "market": terms.market(),
            "as_of": raw.as_of and datetime.date.fromordinal(raw.as_of),
            "exercise": raw.exercise,
            "_origin": raw.origin,
            "_left_out": raw.left_out,
        }
        self.__setstate__(select(raw, terms, deviations, in_the_money) | facts)
        return self

    def __setstate__(self, state: Mapping[str, object]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(state)

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError(f"Quotes cannot be changed: build new ones for another {name}")

    __delattr__ = __setattr__

    def __getitem__(self, which: ArrayLike | slice) -> Self:
        """The quotes at a mask, a slice or indices. The rest count as "not selected"."""
        which = which if isinstance(which, slice) else np.asarray(which)
        if not isinstance(which, slice) and not which.size:
            which = slice(0)
        chosen = np.arange(len(self))[which].ravel()
        if len(np.unique(chosen)) < len(chosen):
            raise ValueError("indices must select each quote at most once, got repeats")
        state = {k: v[chosen] if isinstance(v, np.ndarray) else v for k, v in vars(self).items()}
        if dropped := len(self) - len(chosen):
            count = self._left_out.get("not selected", 0) + dropped
            state["_left_out"] = self._left_out | {"not selected": count}
        return self._with_state(state)

    def _with_state(self, state: Mapping[str, object]) -> Self:
        quotes = object.__new__(type(self))
        quotes.__setstate__(state)
        return quotes

    def moved(
        self, *, spot: float | None = None, volatilities: Numbers = 0, as_of: When | None = None
    ) -> Self:
        """The same options on a later day, at another spot, or at shifted volatilities.

        Each keeps its strike, its expiry date, its implied volatility plus the shift, and the width
        of its spread. Forward rates and the dividends' dates stay. Options that have expired by
        `as_of` are left out.

        Args:
            spot: The new spot. By default it is unchanged, even if a dividend was paid.
            volatilities: Added to the implied volatilities: one number, or one for each quote.
            as_of: The new date.
        """
        return self._with_state(moves.moved(self, spot, volatilities, as_of))

    @property
    def options(self) -> European | American:
        """The quoted options, as one contract that `price` takes."""
        contract = American if self.exercise == "american" else European
        return contract(self.kind, self.strike, self.maturity)

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas frame with a row for each quote, and a column for each of its arrays."""
        names = ("kind", "strike", "maturity", "price", "bid", "ask", "implied_volatility")
        return frame_of({n: getattr(self, n) for n in (*names, "forward", "discount")})

    def summary(self) -> str:
        """The facts and their origins, what was left out, and each expiry's forward and rates."""
        return report.text(self)

    __str__ = summary

    def __repr__(self) -> str:
        return f"<Quotes: {report.headline(self)}>"

    def _repr_html_(self) -> str:
        return report.html(self)
