"""Which quotes are usable, and which of those are worth fitting."""

import numpy as np

from ..arguments import floats
from ..black import black_deviation, black_price
from ..raw import RawQuotes
from ..terms.curves import MarketTerms

BOUNDS = "outside the no-arbitrage bounds"
_LONGEST = 100  # years. A larger maturity is probably a number of days
_ADVICE = {
    "expired": ". Check the quote date, or set it with as_of=...",
    "zero bid": '. If the market was closed, read last prices with columns={"price": "its header"}',
}


def screen(raw: RawQuotes) -> None:
    """Leave out what is unusable whatever the forward is."""
    rows = np.c_[raw.strike, raw.maturity, raw.side, raw.mid(), raw.spreads()]
    raw.leave_out("expired", raw.maturity <= 0)
    raw.leave_out("missing value", ~np.isfinite(rows).all(axis=1))
    if (longest := raw.maturity[raw.kept].max(initial=0)) > _LONGEST:
        fault = f"maturity must be at most {_LONGEST} years, got {longest:g}. Give arrays in years"
        raise ValueError(f"{fault}, and check a table's expiry_unit=... and as_of=...")
    raw.leave_out("strike not positive", raw.strike <= 0)
    if raw.bid is not None and raw.ask is not None:
        raw.leave_out("zero bid", raw.bid <= 0)
        raw.leave_out("missing value", raw.ask == 0)
        raw.leave_out("crossed", raw.bid > raw.ask)
    if raw.price is not None:
        raw.leave_out(BOUNDS, raw.price <= 0)
    if raw.implied_volatility is not None:
        raw.leave_out("volatility not positive", raw.implied_volatility <= 0)
    else:
        usable = np.flatnonzero(raw.kept)
        _, first = np.unique(np.c_[rows, raw.series][usable], axis=0, return_index=True)
        raw.leave_out("duplicate", ~np.isin(np.arange(len(rows)), usable[first]))
    commonest = max(raw.left_out, key=raw.left_out.__getitem__, default="")
    raw.require_some(_ADVICE.get(commonest, ""))


def select(
    raw: RawQuotes, terms: MarketTerms, deviations: float | None, in_the_money: bool
) -> dict[str, np.ndarray]:
    """The arrays of `Quotes`, for the quotes that are kept."""
    default = np.inf if raw.implied_volatility is not None else 3.0
    limit = floats("deviations", default if deviations is None else deviations)
    if limit.ndim or not limit > 0:
        raise ValueError(f"deviations must be a positive number or inf, got {deviations!r}")
    if not isinstance(in_the_money, bool | np.bool_):
        raise ValueError(f"in_the_money must be True or False, got {in_the_money!r}")
    usable = np.flatnonzero(raw.kept)

    def leave_out(reason: str, where: np.ndarray) -> None:
        raw.leave_out(reason, np.isin(np.arange(len(raw.kept)), usable[where]))

    strike, maturity, side = raw.strike[usable], raw.maturity[usable], raw.side[usable]
    forward, discount = terms.forward(maturity), terms.discount(maturity)
    log_moneyness = np.log(strike / forward)
    if len(np.unique(strike)) > 2 and abs(log_moneyness).min() > np.log(10):
        fault = f"strikes of {strike.min():g} to {strike.max():g} are far from the spot"
        raise ValueError(f"{fault} of {terms.spot:g}. They must be in its currency")
    outside = np.where(log_moneyness > -1e-12, 1.0, -1.0)  # at the forward, the call
    side = np.where(side == 0, outside, side)
    if raw.implied_volatility is not None:
        volatility = raw.implied_volatility[usable]
        deviation = volatility * np.sqrt(maturity)
        price = discount * black_price(side, forward, strike, deviation)
    else:
        price = raw.mid()[usable]
        deviation = black_deviation(side, forward, strike, price / discount)
        if raw.exercise == "american":
            deviation[price <= side * (terms.spot - strike)] = np.nan
        volatility = deviation / np.sqrt(maturity)
        leave_out(BOUNDS, np.isnan(deviation))
        if not in_the_money:
            leave_out("in the money", side * log_moneyness < -1e-12)
    if limit < np.inf:
        scale = _at_the_money(maturity, log_moneyness, deviation, raw.kept[usable])
        leave_out(f"beyond {limit:g} standard deviations", abs(log_moneyness) > limit * scale)
    leave_out(f"not a {'call' if raw.wanted > 0 else 'put'}", side == -raw.wanted)
    raw.require_some(". Check spot=... and rate=..., or give deviations=... or in_the_money=True")

    bid, ask = (usable * np.nan if x is None else x[usable] for x in (raw.bid, raw.ask))
    arrays = {"strike": strike, "maturity": maturity, "is_call": side > 0}
    arrays |= {"price": price, "bid": bid, "ask": ask, "implied_volatility": volatility}
    arrays |= {"forward": forward, "discount": discount}
    return {name: array[raw.kept[usable]] for name, array in arrays.items()}


def _at_the_money(
    maturity: np.ndarray, log_moneyness: np.ndarray, deviation: np.ndarray, kept: np.ndarray
) -> np.ndarray:
    """For each quote, σ√T of its expiry's smile at the forward."""
    scale = np.full(len(maturity), np.nan)
    order = np.lexsort((log_moneyness, maturity))
    order = order[kept[order]]
    for smile in np.split(order, np.flatnonzero(np.diff(maturity[order])) + 1):
        if smile.size:
            scale[smile] = np.interp(0.0, log_moneyness[smile], deviation[smile])
    return scale
