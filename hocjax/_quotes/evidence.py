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


def _steps(chain: Chain) -> tuple[np.ndarray, np.ndarray]:
    """Each quote and the next by strike, within one expiry, kind and series."""
    usable = np.flatnonzero(chain.kept)
    smile = np.c_[chain.maturity, chain.side, chain.series]
    order = usable[np.lexsort((chain.strike[usable], *smile[usable].T))]
    together = (smile[order[:-1]] == smile[order[1:]]).all(axis=1)
    return order[:-1][together], order[1:][together]


def wrong_way(chain: Chain) -> tuple[int, int]:
    """How often a call rises or a put falls with the strike, and how often prices move at all."""
    (low, high), mid = _steps(chain), chain.mid()
    moves = (chain.side[low] * (mid[high] - mid[low]))[chain.strike[high] > chain.strike[low]]
    return int(np.sum(moves > 0)), int(np.count_nonzero(moves))


def check_prices(chain: Chain) -> None:
    """What needs no spot and no rate."""
    if chain.implied_volatility is None:
        _check_repeats(chain)
        _check_direction(chain)
        _check_parity(chain)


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
            f"The table may mix underlyings or dates, or the prices be stale. Keep one, or {_COLUMNS}",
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
        _check_vendor(
            chain, volatility, chain.vendor_volatility[usable][chosen], maturity[chosen], unit
        )
    if VOLATILITY.too_large(volatility) or np.median(volatility) < _LOWEST_IMPLIED:
        _refuse(chain, _no_market(volatility), unit, "Check as_of=... and expiry_unit=...", _VOUCH)
    if _vanishes_at_the_money(moneyness[chosen], deviation[chosen], maturity[chosen]):
        finding = "imply volatilities that vanish towards the money, as prices far too small do"
        _refuse(chain, finding, unit, _VOUCH)


def _no_market(volatility: np.ndarray) -> str:
    return f"have a typical volatility of {100 * np.median(volatility):.3g}%, which no market has"


def _check_vendor(
    chain: Chain, ours: np.ndarray, theirs: np.ndarray, maturity: np.ndarray, unit: str
) -> None:
    """Vendors differ in their rates and day counts, most of all in the last days before expiry."""
    known = theirs > _LOWEST_STATED
    later = known & (maturity > 5 / 365)
    known, allowed = (later, 1.25) if later.sum() >= _FEWEST else (known, 1.5)
    ours, theirs = ours[known], theirs[known]
    if len(ours) < _FEWEST - 1 or (np.ptp(theirs) == 0 and np.ptp(ours) > 0.05 * ours.mean()):
        return  # one value beside a smile is a placeholder, or the underlying's own volatility
    scale = min((1, 100), key=lambda scale: abs(np.median(np.log(scale * ours / theirs))))
    scale = 100 if VOLATILITY.too_large(theirs) else 1 if theirs.max() <= 1 else scale
    if abs(np.median(np.log(scale * ours / theirs))) > np.log(allowed):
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
            shapes.append(np.median(distance / s) > 1.8 and s[distance.argmin()] < s.max() / 2.5)
            shapes[-1] &= np.sort(distance / s)[1] > 1.8 and s[distance.argmin()] < 0.6 * np.median(
                s
            )
    return bool(shapes) and np.mean(shapes) > 0.5
