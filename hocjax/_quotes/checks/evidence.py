"""Detect a misread table from its own numbers, since no list of known headers is complete.

A check fails only if many quotes fail it, so a few stale or mistyped ones never trip it.
"""

from collections.abc import Iterable
from typing import NoReturn

import numpy as np

from ..black import black_deviation
from ..percent import VOLATILITY
from ..raw import RawQuotes
from ..table.column import Column, listed, quoted
from ..terms import parity
from ..terms.curves import MarketTerms

_FEWEST = 4  # quotes that must agree before a reading is refused
_SAMPLE = 20_000  # quotes whose volatilities are looked at
_LOWEST_IMPLIED, _LOWEST_STATED = 0.004, 0.001  # a lower median volatility is a misreading

_COLUMNS = 'name the right columns, as in columns={"price": "its header"}'
_COINS = 'If the premiums are in units of the underlying, give price_unit="underlying"'
_ONE_UNIT = "Prices, strikes and the spot must be in one currency, for one unit of the underlying"
_MIXED = "The table may mix calls with puts, or several underlyings, expiries or dates"
_DATES = "Check spot=..., and the dates and times with as_of=..., expiry=... or expiry_unit=..."
_VOUCH = 'If the prices are right as they stand, give price_unit="currency"'


def _refuse(raw: RawQuotes, finding: str, *remedies: str) -> NoReturn:
    raise ValueError(". ".join([f"the quotes, {raw.origin['quotes']}, {finding}", *remedies]))


def strike_pairs(raw: RawQuotes, parts: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """Index pairs of a quote and one further up in strike, in the same expiry, kind and series.

    The second is the next quote or, if `parts` is given, the one 1/`parts` of the smile further on.
    """
    usable = np.flatnonzero(raw.kept)
    keys = np.c_[raw.maturity, raw.side, raw.series]
    order = usable[np.lexsort((raw.strike[usable], *keys[usable].T))]
    smile = np.r_[0, np.cumsum((keys[order[:-1]] != keys[order[1:]]).any(axis=1))]
    counts = np.bincount(smile)
    later = np.arange(len(order)) + np.maximum(counts / parts, 1).astype(int)[smile]
    inside = later < np.cumsum(counts)[smile]
    return order[inside], order[later[inside]]


def _wrong_way(raw: RawQuotes) -> tuple[int, int]:
    """Count the price changes in the wrong direction (calls up, puts down), and all the changes.

    Stale prices of neighbouring strikes can be in any order, so it compares strikes well apart.
    """
    (low, high), mid = strike_pairs(raw, parts=8), raw.mid()
    moves = (raw.side[low] * (mid[high] - mid[low]))[raw.strike[high] > raw.strike[low]]
    return int(np.sum(moves > 0)), int(np.count_nonzero(moves))


def settle_sides(raw: RawQuotes) -> None:
    """With unlabelled columns on both sides of the strike, calls are those that fall with it."""
    wrong, moves = _wrong_way(raw) if raw.implied_volatility is None else (0, 0)
    swapped = wrong > 0.8 * moves
    raw.side = -raw.side if swapped else raw.side
    raw.origin["kind"] = f"inferred: calls {'right' if swapped else 'left'} of the strike"


def check_quotes(raw: RawQuotes) -> None:
    """The checks that need neither the spot nor the rates."""
    crossed = raw.left_out.get("crossed", 0)
    if crossed >= max(_FEWEST, int(raw.kept.sum())):
        finding = f"have a bid above the ask {crossed:,} times"
        _refuse(raw, finding, 'Name the right columns, as in columns={"bid": "its header"}')
    _check_repeats(raw)
    if raw.implied_volatility is None:
        _check_prices(raw)


def _check_repeats(raw: RawQuotes) -> None:
    """Leave out options quoted twice at different values. If there are many, refuse the table."""
    (low, high), values, is_price = strike_pairs(raw), raw.mid(), raw.implied_volatility is None
    gap = abs(values[high] - values[low]) - (raw.spreads()[low] + raw.spreads()[high]) / 2
    twice = (raw.strike[high] == raw.strike[low]) & (gap > 1e-3 * values[low])
    if twice.sum() >= raw.kept.sum() / 10:
        one, other = low[twice][0], high[twice][0]
        kind = {1: "call", -1: "put", 0: "option"}[int(raw.side[one])]
        very = "very " * bool(np.median((gap / values[low])[twice]) > 0.2)
        finding = (
            f"give the same option {very}different {'prices' if is_price else 'volatilities'} "
            f"{twice.sum():,} times, such as {values[one]:g} and {values[other]:g} for the {kind} "
            f"{raw.strike[one]:.7g} at {raw.date(raw.maturity[one])}"
        )
        _refuse(raw, finding, _MIXED, 'Name what parts them, as in columns={"as_of": "its header"}')
    both = np.isin(range(len(values)), [low[twice], high[twice]])
    raw.leave_out("quoted twice, differently", both)


def unused_column_hint(columns: Iterable[Column]) -> str:
    """A hint for an error, naming any unused column that splits the rows into a few groups."""
    for column in columns:
        if 1 < len(column.distinct) <= len(column.cells) / 3 and len(column.distinct[0]) > 1:
            unused = f"The unused column {quoted(column.name)} has {listed(column.distinct[:3])}"
            return f". {unused}: choose an underlying with underlying=..., or a date with as_of=..."
    return ""


def _check_prices(raw: RawQuotes) -> None:
    """Prices must be monotonic in the strike, and obey put–call parity."""
    wrong, moves = _wrong_way(raw)
    if wrong >= max(_FEWEST - 1, 0.4 * moves):
        finding = f"have calls that rise or puts that fall with the strike {wrong:,} times"
        _refuse(raw, finding, _MIXED, f"Check that the kinds are not swapped, or {_COLUMNS}")
    line, broken = parity.typical_line(raw), "break put-call parity"
    if line is None:
        return
    if line.slope * np.exp(0.15 * line.time) < 0.6 or line.slope * np.exp(-0.03 * line.time) > 1.6:
        finding = f"{broken}: call - put falls by {line.slope:.3g} for each unit of strike, not 1"
        remedy = f"{_ONE_UNIT}. Convert them, keep one underlying, or {_COLUMNS}"
        _refuse(raw, finding, _COINS if line.is_in_coins else remedy)
    if line.strays > 1 / 3:
        finding = f"{broken}: {line.strays:.0%} of the pairs are far from their expiry's forward"
        _refuse(raw, finding, _MIXED, f"If it does not, and the prices are not stale, {_COLUMNS}")


def check_volatilities(raw: RawQuotes, terms: MarketTerms, vouched: bool) -> None:
    """The checks that need the forwards. Those on prices are skipped if the user has `vouched`."""
    usable = np.flatnonzero(raw.kept)
    if raw.implied_volatility is not None:
        stated = raw.implied_volatility[usable]
        if VOLATILITY.too_large(stated) or np.median(stated) < _LOWEST_STATED:
            _refuse(raw, _no_market(stated), "Check volatility_unit=... and columns=...")
        return
    if len(usable) > _SAMPLE:
        usable = np.random.default_rng(0).choice(usable, _SAMPLE, replace=False)
    strike, maturity, side = raw.strike[usable], raw.maturity[usable], raw.side[usable]
    forward, price = terms.forward(maturity), raw.mid()[usable] / terms.discount(maturity)
    log_moneyness = np.log(strike / forward)
    if abs(log_moneyness).min() > np.log(10):
        return  # `select` says that the strikes are far from the spot
    slack = 0.02 * forward + raw.spreads()[usable]
    below = price < side * (forward - strike) - slack
    above = price > np.where(side > 0, forward, strike) + slack
    unit = _COINS if np.median(price) < 1 else _ONE_UNIT
    if not vouched and np.sum(below | above) >= max(_FEWEST - 1, len(usable) / 4):
        finding = f"are far outside the no-arbitrage bounds in {np.mean(below | above):.0%} of rows"
        _refuse(raw, finding, unit, f"Check spot=... and kind=..., or {_COLUMNS}", _VOUCH)
    deviation = black_deviation(side, forward, strike, price)
    resolved = np.isfinite(deviation)
    outside = resolved & (side * log_moneyness >= 0)
    chosen = outside if outside.sum() >= _FEWEST else resolved
    if vouched or chosen.sum() < _FEWEST - 1:
        return
    volatility = (deviation / np.sqrt(maturity))[chosen]
    _check_vendor(raw, terms.spot, usable[chosen], volatility, unit)
    if VOLATILITY.too_large(volatility) or np.median(volatility) < _LOWEST_IMPLIED:
        _refuse(raw, _no_market(volatility), unit, _DATES, _VOUCH)
    if _vanishes(log_moneyness[chosen], deviation[chosen], maturity[chosen]):
        finding = "imply volatilities that vanish towards the money, as prices far too small do"
        _refuse(raw, finding, unit, _VOUCH)


def _no_market(volatility: np.ndarray) -> str:
    return f"have a typical volatility of {100 * np.median(volatility):.3g}%, which no market has"


def _check_vendor(
    raw: RawQuotes, spot: float, which: np.ndarray, ours: np.ndarray, unit: str
) -> None:
    """Compare our implied volatilities of the quotes `which` with those that the table states."""
    if raw.vendor_volatility is None:
        return
    known = raw.vendor_volatility[which] > _LOWEST_STATED
    # Vendors count days in different ways, which matters most in the last few.
    later = known & (raw.maturity[which] > 5 / 365)
    known, allowed = (later, 1.25) if later.sum() >= _FEWEST else (known, 1.5)
    which, ours = which[known], ours[known]
    theirs = raw.vendor_volatility[which]
    if len(ours) < _FEWEST - 1 or (np.ptp(theirs) == 0 and np.ptp(ours) > 0.05 * ours.mean()):
        return  # a constant beside our smile is a placeholder, or the underlying's volatility
    scales = {"fraction": [1], "percent": [100], None: [1, 100]}[VOLATILITY.unit(theirs)]
    scale = min(scales, key=lambda scale: abs(np.median(np.log(scale * ours / theirs))))
    # Some vendors, such as Yahoo, take rates and dividends to be zero.
    side, strike, price = raw.side[which], raw.strike[which], raw.mid()[which]
    bare = black_deviation(side, np.array(spot), strike, price) / np.sqrt(raw.maturity[which])
    errors = [np.log(scale * each / theirs) for each in (ours, np.where(bare > 0, bare, ours))]
    if all(abs(np.median(error)) > np.log(allowed) for error in errors):
        found, stated = np.median(ours), np.median(theirs) / scale
        finding = f"imply volatilities near {found:.1%}, but the table's own are near {stated:.1%}"
        _refuse(raw, finding, unit, _DATES, _VOUCH)


def _vanishes(log_moneyness: np.ndarray, deviation: np.ndarray, maturity: np.ndarray) -> bool:
    """Whether most smiles are a sharp V, whose volatility is in proportion to |ln(K/F)|.

    Prices that are far too small imply that shape: each strike seems several deviations away.
    """
    shapes = []
    for time in np.unique(maturity)[:50]:
        distance, s = abs(log_moneyness[maturity == time]), deviation[maturity == time]
        if len(s) >= _FEWEST - 1:
            far_out = np.sort(distance / s)[1] > 1.8  # all but the strike at the forward
            shapes.append(far_out and s[distance.argmin()] < min(s.max() / 2.5, 0.6 * np.median(s)))
    return sum(shapes) > len(shapes) / 2
