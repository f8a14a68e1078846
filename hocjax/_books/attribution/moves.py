"""How the market moved from one fit to the next, in the terms of the earlier one."""

from typing import NamedTuple, Self

import numpy as np

from ..._calibration import Fit
from ..._calibration.bumped import in_market
from ..._calibration.leverage.earlier import at_new_quotes
from ..._calibration.loss import Options, target_volatility
from ..._calibration.parameters import labelled
from ..._calibration.pricer import Pricer
from ..._market import Curve, Market, integral
from ..._noun import Number
from ..._quotes import Quotes
from ..._time.same import ROUNDING, is_by
from ..._time.timed import DAYS_PER_YEAR
from ..curves import with_zero_rates, zero_rates

_SAME_TIME = 1e-9  # years. Two nodes of a curve that are closer are one
_SAME_EXPIRY = 0.5 / DAYS_PER_YEAR  # since two chains may be from different times of day
_SAME_RATE = 1e-13  # rolling a curve forward changes its rates by this much rounding


def _on_common_nodes(
    old: Number | Curve, new: Number | Curve, elapsed: float
) -> tuple[Number | Curve, Number]:
    """The earlier curve with a node wherever either has one, and the change of its zero rates.

    The change is from the earlier curve rolled forward, as theta has it.
    """
    if not (isinstance(old, Curve) or isinstance(new, Curve)):
        return old, new - old
    nodes = own = np.asarray(old.times) if isinstance(old, Curve) else np.zeros(0)
    if isinstance(new, Curve):
        theirs = np.asarray(new.times) + elapsed
        is_new = (np.abs(theirs[:, None] - own) > _SAME_TIME).all(axis=1)
        nodes = np.union1d(own, theirs[is_new])
    if len(nodes) > len(own):
        times = np.maximum(nodes, _SAME_TIME)
        old = Curve(nodes, integral(old, times) / times)
    left = np.maximum(nodes - elapsed, 1 / DAYS_PER_YEAR)
    rolled = integral(old, left + elapsed) - integral(old, elapsed)
    change = np.asarray(integral(new, left) - rolled) / left
    return old, np.where(np.abs(change) > _SAME_RATE, change, 0.0)


def _partners(old: Quotes, new: Quotes, elapsed: float) -> np.ndarray:
    """For each old quote, the index of the new one with its strike and expiry, or −1.

    A European call and put have one volatility, so either will do if its own kind is gone.
    """

    left, expiries = old.maturity - elapsed, np.unique(new.maturity)
    nearest = expiries[np.abs(left[:, None] - expiries).argmin(axis=1)]
    left = np.where(np.abs(nearest - left) < _SAME_EXPIRY, nearest, left)
    wanted, offered = (
        [*zip(times.tolist(), quotes.strike.tolist(), quotes.is_call.tolist(), strict=True)]
        for times, quotes in ((left, old), (new.maturity, new))
    )
    if wanted == offered:  # even if an option is quoted twice
        return np.arange(len(old))
    places = {key: i for i, key in enumerate(offered)}
    if old.exercise == "european":
        places = {(t, k, not call): i for (t, k, call), i in places.items()} | places
    return np.array([places.get(key, -1) for key in wanted])


def _residuals(fit: Fit, quotes: Quotes) -> np.ndarray:
    """The fit's volatilities for other options in its market, less theirs."""
    pricer = Pricer(fit.model, quotes, fit.grid, quotes.exercise == "american")
    found = pricer.volatilities(np.array([*labelled(fit.model).values()]))
    return found - target_volatility(quotes.implied_volatility, Options.of(quotes, fit.model))


def _volatility_moves(before: Fit, after: Fit, elapsed: float) -> tuple[np.ndarray, int]:
    """The change in each earlier quote's volatility, and how many are not quoted any more.

    One that is not takes the change in the fitted volatility. One whose expiry has rolled off
    takes that of the next expiry, at its strike.
    """
    old, new = before.quotes, after.quotes
    partners = _partners(old, new, elapsed)
    first = max(new.maturity.min() - _SAME_EXPIRY, ROUNDING)
    is_left = (partners >= 0) | (old.maturity - elapsed > first)
    if not is_left.any():
        raise ValueError("explain: every quote of before expires sooner than any quote of after")
    moves = new.implied_volatility[partners] - old.implied_volatility
    if (is_gone := is_left & (partners < 0)).any():
        gone = in_market(old[is_gone], new.market, elapsed)
        moves[is_gone] = _residuals(after, gone) - before.residuals[is_gone]
    if not is_left.all():
        moves[~is_left] = at_new_quotes(moves[is_left], old[is_left], old[~is_left])
    if not np.isfinite(moves).all():
        raise RuntimeError("explain: the later fit has no volatility for some earlier quotes")
    return moves, int(np.sum(partners < 0))


class Moves(NamedTuple):
    elapsed: float  # years
    dividends: float  # the cash that a share was paid
    spot: float  # the spot's move, apart from its drop by those dividends
    volatilities: np.ndarray  # one for each earlier quote
    unquoted: int  # how many of those the later fit lacks
    market: Market  # the earlier one, with the nodes that the next two need
    rate: Number  # the change of each zero rate
    dividend_yield: Number

    @classmethod
    def between(cls, before: Fit, after: Fit, elapsed: float) -> Self:
        old, new = before.market._undated(), after.market._undated()
        paid = 0.0
        if (cash := old.dividends) is not None:
            paid = float(np.sum(cash.amounts, where=is_by(cash.times, elapsed)))
        rate, by_rate = _on_common_nodes(old.rate, new.rate, elapsed)
        yields, by_yield = _on_common_nodes(old.dividend_yield, new.dividend_yield, elapsed)
        return cls(
            elapsed,
            paid,
            float(new.spot - old.spot) + paid,
            *_volatility_moves(before, after, elapsed),
            old._with(rate=rate, dividend_yield=yields),
            by_rate,
            by_yield,
        )

    @property
    def largest_in_curves(self) -> float:
        return float(np.abs(np.append(self.rate, self.dividend_yield)).max())

    def part_way(self, share: float) -> Market:
        """The earlier market, with its curves moved by this share of their change."""
        moved = {}
        for name in ("rate", "dividend_yield"):
            curve = getattr(self.market, name)
            moved[name] = with_zero_rates(curve, zero_rates(curve) + share * getattr(self, name))
        return self.market._with(**moved)
