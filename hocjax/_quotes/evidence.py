"""A reading checked against the table's own evidence, since no list of headers is ever whole.

Each check asks what most of the quotes say, so a few stale or mistyped ones never trip it.
"""

from typing import NoReturn

import numpy as np

from . import parity
from .black import black_deviation
from .chain import Chain
from .curves import Terms
from .percent import VOLATILITY

_FEWEST = 4  # quotes that must agree before a reading is refused
_SAMPLE = 20_000  # quotes whose volatilities are looked at
_LOWEST_IMPLIED, _LOWEST_STATED = 0.004, 0.001  # typical volatilities that no market is below

_COLUMNS = 'name the right columns, as in columns={"price": "its header"}'
_COINS = 'If the premiums are in units of the underlying, give price_unit="underlying"'
_ONE_UNIT = "Prices, strikes and the spot must be in one currency, for one unit of the underlying"
_VOUCH = 'If the prices are right as they stand, give price_unit="currency"'


def _refuse(chain: Chain, finding: str, *remedies: str) -> NoReturn:
    raise ValueError(". ".join([f"the quotes, {chain.origin['quotes']}, {finding}", *remedies]))


def _steps(chain: Chain, parts: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """Each quote and a later one by strike, within one expiry, kind and series.

    It is the next one, or with a number of `parts`, one such part of the smile further on.
    """
    usable = np.flatnonzero(chain.kept)
    keys = np.c_[chain.maturity, chain.side, chain.series]
    order = usable[np.lexsort((chain.strike[usable], *keys[usable].T))]
    smile = np.r_[0, np.cumsum((keys[order[:-1]] != keys[order[1:]]).any(axis=1))]
    counts = np.bincount(smile)
    later = np.arange(len(order)) + np.maximum(counts / parts, 1).astype(int)[smile]
    inside = later < np.cumsum(counts)[smile]
    return order[inside], order[later[inside]]


def wrong_way(chain: Chain) -> tuple[int, int]:
    """How often a call rises or a put falls with the strike, and how often prices move at all.

    Stale prices of close strikes are in any order, so the strikes compared are well apart.
    """
    (low, high), mid = _steps(chain, parts=8), chain.mid()
    moves = (chain.side[low] * (mid[high] - mid[low]))[chain.strike[high] > chain.strike[low]]
    return int(np.sum(moves > 0)), int(np.count_nonzero(moves))


def check_prices(chain: Chain) -> None:
    """What needs no spot and no rate."""
    if chain.implied_volatility is None:
        _check_crossed(chain)
        _check_repeats(chain)
        _check_direction(chain)
        _check_parity(chain)


def _check_crossed(chain: Chain) -> None:
    crossed = chain.left_out.get("crossed", 0)
    if crossed >= max(_FEWEST, int(chain.kept.sum())):
        finding = f"have a bid above the ask {crossed:,} times"
        _refuse(chain, finding, 'Name the right columns, as in columns={"bid": "its header"}')


def _check_repeats(chain: Chain) -> None:
    (low, high), mid = _steps(chain), chain.mid()
    apart = abs(mid[high] - mid[low]) > 0.2 * (mid[high] + mid[low]) / 2 + chain.spreads()[low]
    count = np.sum((chain.strike[high] == chain.strike[low]) & apart)
    if count >= max(_FEWEST, chain.kept.sum() / 4):
        _refuse(
            chain,
            f"give the same option very different prices {count:,} times",
            "The table may mix calls with puts, or several underlyings, expiries or dates",
            'Keep one underlying and date, and name what tells the rows apart: columns={"kind": '
            '"its header"} or columns={"expiry": "its header"}',
        )


def _check_direction(chain: Chain) -> None:
    wrong, moves = wrong_way(chain)
    if wrong >= max(_FEWEST - 1, 0.4 * moves):
        _refuse(
            chain,
            f"have calls that rise or puts that fall with the strike, in {wrong:,} steps of "
            f"{moves:,}",
            "Calls and puts may be swapped or mixed, or the column may not hold prices",
            f"Check kind=..., or {_COLUMNS}",
        )


def _check_parity(chain: Chain) -> None:
    line = parity.typical_line(chain)
    if line is None:
        return
    if line.slope * np.exp(0.15 * line.time) < 0.6 or line.slope * np.exp(-0.03 * line.time) > 1.6:
        finding = (
            f"break put-call parity: call - put falls by {line.slope:.3g} for each unit of "
            "strike, and should fall by about 1"
        )
        if line.is_in_coins:
            _refuse(chain, finding, _COINS)
        _refuse(chain, finding, _ONE_UNIT, f"Convert them, keep one underlying, or {_COLUMNS}")
    if line.strays > 1 / 3:
        _refuse(
            chain,
            f"break put-call parity: {line.strays:.0%} of the pairs imply a forward far from "
            "their expiry's",
            "The table may mix underlyings or dates, or the prices may be stale",
            f"Keep one underlying and date, or {_COLUMNS}",
        )


def check_volatilities(chain: Chain, terms: Terms, vouched: bool) -> None:
    """What needs the forwards. If the user has `vouched` for the prices, only the sure checks."""
    usable = np.flatnonzero(chain.kept)
    if chain.implied_volatility is not None:
        stated = chain.implied_volatility[usable]
        if VOLATILITY.too_large(stated) or np.median(stated) < _LOWEST_STATED:
            _refuse(chain, _no_market(stated), "Check volatility_unit=... and columns=...")
        return
    if len(usable) > _SAMPLE:
        usable = np.random.default_rng(0).choice(usable, _SAMPLE, replace=False)
    strike, maturity, side = chain.strike[usable], chain.maturity[usable], chain.side[usable]
    forward, price = terms.forward(maturity), chain.mid()[usable] / terms.discount(maturity)
    moneyness = np.log(strike / forward)
    if abs(moneyness).min() > np.log(10):
        return  # `select` says that the strikes are far from the spot
    slack = 0.02 * forward + chain.spreads()[usable]
    below = price < side * (forward - strike) - slack
    above = price > np.where(side > 0, forward, strike) + slack
    unit = _COINS if np.median(price) < 1 else _ONE_UNIT
    if not vouched and np.sum(below | above) >= max(_FEWEST - 1, len(usable) / 4):
        _refuse(
            chain,
            f"are far outside the no-arbitrage bounds in {np.mean(below | above):.0%} of cases",
            unit,
            f"Check spot=... and kind=..., or {_COLUMNS}",
            _VOUCH,
        )
    deviation = black_deviation(side, forward, strike, price)
    resolved = np.isfinite(deviation)
    outside = resolved & (side * moneyness >= 0)
    chosen = outside if outside.sum() >= _FEWEST else resolved
    if vouched or chosen.sum() < _FEWEST - 1:
        return
    volatility = (deviation / np.sqrt(maturity))[chosen]
    if chain.vendor_volatility is not None:
        _check_vendor(chain, terms.spot, usable[chosen], volatility, unit)
    if VOLATILITY.too_large(volatility) or np.median(volatility) < _LOWEST_IMPLIED:
        _refuse(chain, _no_market(volatility), unit, "Check as_of=... and expiry_unit=...", _VOUCH)
    if _vanishes_at_the_money(moneyness[chosen], deviation[chosen], maturity[chosen]):
        finding = "imply volatilities that vanish towards the money, as prices far too small do"
        _refuse(chain, finding, unit, _VOUCH)


def _no_market(volatility: np.ndarray) -> str:
    return f"have a typical volatility of {100 * np.median(volatility):.3g}%, which no market has"


def _check_vendor(
    chain: Chain, spot: float, which: np.ndarray, ours: np.ndarray, unit: str
) -> None:
    """Hold our volatilities of the quotes `which` against the table's own."""
    assert chain.vendor_volatility is not None
    known = chain.vendor_volatility[which] > _LOWEST_STATED
    # Vendors count days in different ways, which matters most in the last few.
    later = known & (chain.maturity[which] > 5 / 365)
    known, allowed = (later, 1.25) if later.sum() >= _FEWEST else (known, 1.5)
    which, ours = which[known], ours[known]
    theirs = chain.vendor_volatility[which]
    if len(ours) < _FEWEST - 1 or (np.ptp(theirs) == 0 and np.ptp(ours) > 0.05 * ours.mean()):
        return  # one value beside a smile is a placeholder, or the underlying's own volatility
    scales = {"fraction": [1], "percent": [100], None: [1, 100]}[VOLATILITY.unit(theirs)]
    scale = min(scales, key=lambda scale: abs(np.median(np.log(scale * ours / theirs))))
    # Some vendors, such as Yahoo, take rates and dividends to be zero.
    side, strike, price = chain.side[which], chain.strike[which], chain.mid()[which]
    bare = black_deviation(side, np.array(spot), strike, price) / np.sqrt(chain.maturity[which])
    errors = [np.log(scale * each / theirs) for each in (ours, np.where(bare > 0, bare, ours))]
    if all(abs(np.median(error)) > np.log(allowed) for error in errors):
        _refuse(
            chain,
            f"imply volatilities near {np.median(ours):.1%}, but the table's own are near "
            f"{np.median(theirs) / scale:.1%}",
            unit,
            "Check spot=..., and the dates and times with as_of=..., expiry=... or expiry_unit=...",
            _VOUCH,
        )


def _vanishes_at_the_money(
    moneyness: np.ndarray, deviation: np.ndarray, maturity: np.ndarray
) -> bool:
    """Whether most smiles are a sharp V, whose volatility is in proportion to |ln(K/F)|.

    A price that is too small by a large factor is several deviations out at every strike.
    """
    shapes = []
    for time in np.unique(maturity)[:50]:
        distance, s = abs(moneyness[maturity == time]), deviation[maturity == time]
        if len(s) >= _FEWEST - 1:
            far_out = np.sort(distance / s)[1] > 1.8  # all but the strike at the forward
            shapes.append(far_out and s[distance.argmin()] < min(s.max() / 2.5, 0.6 * np.median(s)))
    return sum(shapes) > len(shapes) / 2
