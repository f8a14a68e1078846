"""Which quotes are usable, and which of those are worth fitting."""

from typing import Any

import numpy as np

from .arguments import floats
from .black import black_deviation, black_price
from .chain import Chain
from .curves import Terms

BOUNDS = "outside the no-arbitrage bounds"
_LONGEST = 100  # years; more is a count of days
_ADVICE = {
    "expired": ". Check the quote date, or set it with as_of=...",
    "zero bid": '. If the market was closed, read last prices with columns={"price": "its header"}',
}


def screen(chain: Chain) -> None:
    """Leave out what is unusable whatever the forward is."""
    values = [chain.bid, chain.ask, chain.price, chain.implied_volatility]
    contract = [chain.strike, chain.maturity, chain.side]
    rows = np.stack([*contract, *(value for value in values if value is not None)], axis=1)
    chain.leave_out("expired", chain.maturity <= 0)
    chain.leave_out("missing value", ~np.isfinite(rows).all(axis=1))
    if (longest := chain.maturity[chain.kept].max(initial=0)) > _LONGEST:
        raise ValueError(
            f"maturity must be at most {_LONGEST} years, got {longest:g}. "
            "Give arrays in years, and check a table's expiry_unit=... and as_of=..."
        )
    chain.leave_out("strike not positive", chain.strike <= 0)
    if chain.bid is not None and chain.ask is not None:
        chain.leave_out("zero bid", chain.bid <= 0)
        chain.leave_out("crossed", chain.bid > chain.ask)
    if chain.price is not None:
        chain.leave_out(BOUNDS, chain.price <= 0)
    if chain.implied_volatility is not None:
        chain.leave_out("volatility not positive", chain.implied_volatility <= 0)
    else:
        usable = np.flatnonzero(chain.kept)
        _, first = np.unique(np.c_[rows, chain.series][usable], axis=0, return_index=True)
        chain.leave_out("duplicate", ~np.isin(np.arange(len(rows)), usable[first]))
    commonest = max(chain.left_out, key=chain.left_out.__getitem__, default="")
    chain.require_some(_ADVICE.get(commonest, ""))


def select(chain: Chain, terms: Terms, deviations: Any, in_the_money: Any) -> dict[str, np.ndarray]:
    """The arrays of `Quotes`, for the quotes that are kept."""
    is_table = chain.implied_volatility is not None
    limit = _limit(deviations, default=np.inf if is_table else 3.0)
    if not isinstance(in_the_money, bool | np.bool_):
        raise ValueError(f"in_the_money must be True or False, got {in_the_money!r}")
    usable = np.flatnonzero(chain.kept)

    def leave_out(reason: str, where: np.ndarray) -> None:
        chain.leave_out(reason, np.isin(np.arange(len(chain.kept)), usable[where]))

    strike, maturity, side = chain.strike[usable], chain.maturity[usable], chain.side[usable]
    forward, discount = terms.forward(maturity), terms.discount(maturity)
    moneyness = np.log(strike / forward)
    if len(np.unique(strike)) > 2 and abs(moneyness).min() > np.log(10):
        raise ValueError(
            f"the strikes run from {strike.min():g} to {strike.max():g}, far from the spot of "
            f"{terms.spot:g}. They must be in its currency, not fractions or percentages of it"
        )
    outside = np.where(moneyness > -1e-12, 1.0, -1.0)  # at the forward, the call
    side = np.where(side == 0, outside, side)
    if chain.implied_volatility is not None:
        volatility = chain.implied_volatility[usable]
        deviation = volatility * np.sqrt(maturity)
        price = discount * black_price(side, forward, strike, deviation)
    else:
        price = chain.mid()[usable]
        deviation = black_deviation(side, forward, strike, price / discount)
        if chain.exercise == "american":
            deviation[price <= side * (terms.spot - strike)] = np.nan
        volatility = deviation / np.sqrt(maturity)
        leave_out(BOUNDS, np.isnan(deviation))
        if not in_the_money:
            leave_out("in the money", side * moneyness < -1e-12)
    if limit < np.inf:
        scale = _at_the_money(maturity, moneyness, deviation, chain.kept[usable])
        leave_out(f"beyond {limit:g} standard deviations", abs(moneyness) > limit * scale)
    leave_out(f"not a {'call' if chain.wanted > 0 else 'put'}", side == -chain.wanted)
    chain.require_some(
        ". Check spot=... and rate=..., or widen with deviations=... or in_the_money=True"
    )

    absent = np.full(len(usable), np.nan)
    arrays = {
        "strike": strike,
        "maturity": maturity,
        "is_call": side > 0,
        "price": price,
        "bid": absent if chain.bid is None else chain.bid[usable],
        "ask": absent if chain.ask is None else chain.ask[usable],
        "implied_volatility": volatility,
        "forward": forward,
        "discount": discount,
    }
    return {name: array[chain.kept[usable]] for name, array in arrays.items()}


def _limit(deviations: Any, default: float) -> float:
    limit = floats("deviations", default if deviations is None else deviations)
    if limit.ndim or not limit > 0:
        raise ValueError(f"deviations must be a positive number or inf, got {deviations!r}")
    return float(limit)


def _at_the_money(
    maturity: np.ndarray, moneyness: np.ndarray, deviation: np.ndarray, kept: np.ndarray
) -> np.ndarray:
    """For each quote, σ√T of its expiry's smile at the forward."""
    scale = np.full(len(maturity), np.nan)
    order = np.lexsort((moneyness, maturity))
    order = order[kept[order]]
    for smile in np.split(order, np.flatnonzero(np.diff(maturity[order])) + 1):
        if smile.size:
            scale[smile] = np.interp(0.0, moneyness[smile], deviation[smile])
    return scale
