"""The spot, and each expiry's discount factor and forward, from whatever the source gives."""

import numpy as np

from ..percent import RATE
from ..raw import RawQuotes
from . import parity
from .curves import MarketTerms, ZeroRates
from .dividends import note_implied_dividends

_PARITY = "inferred from put-call parity"
_NO_RATES = "there are no interest rates, and {}. Give rate=..., as in rate=0.04"
_RATE_ERROR, _DISCOUNT_ERROR = 0.02, 0.01  # standard errors beyond which the rate is asked for
_LONGEST_FOR_SPOT = 0.25  # years; beyond it, an unknown dividend may be inside the first forward


def find_terms(raw: RawQuotes, default_rate: float | None) -> MarketTerms:
    """Infer what is missing from put–call parity, and record how in `raw.origin`. Or else raise."""
    rate, dividend_yield = _zero_rates(raw, "rate"), _zero_rates(raw, "dividend_yield")
    if raw.spot is not None and rate and dividend_yield:
        return MarketTerms(raw.spot, rate, dividend_yield, raw.dividends)
    pairs = parity.find_pairs(raw)
    forwards = None if raw.forward is None else _by_expiry(raw, "forward", raw.forward)

    if rate is None:
        rate = _infer_rate(raw, pairs, dividend_yield, default_rate)
    if forwards is None and pairs:
        forwards = pairs.times, parity.implied_forwards(pairs, rate, raw.spot)[0]
        raw.origin.setdefault("dividend_yield", _PARITY)
        thin = len(np.unique(raw.maturity[raw.kept])) - len(pairs.times)
        if thin and dividend_yield is None:
            raw.origin["dividend_yield"] += f"; interpolated at {thin} of the expiries"
    if forwards is None:
        if raw.spot is None:
            raise ValueError("there is no spot, and no call and put that imply it. Give spot=...")
        raw.origin.setdefault("dividend_yield", "assumed to be 0")
        return MarketTerms(raw.spot, rate, dividend_yield or ZeroRates.flat(0.0), raw.dividends)

    times, values = forwards
    if not np.all(values > 0):
        fault = "the quotes imply a forward that is not positive. Check their kinds"
        raise ValueError(f"{fault}, or give spot=..., rate=... and dividend_yield=...")
    terms = MarketTerms.through(times, values, rate, raw.spot, dividend_yield, raw.dividends)
    if raw.spot is None:
        unknown = dividend_yield is None and raw.dividends is None
        if unknown and raw.exercise == "american" and times[0] > _LONGEST_FOR_SPOT:
            raise ValueError("there is no spot, and no forward near enough for it. Give spot=...")
        raw.origin["spot"] = "inferred from the nearest forward"
        raw.origin["spot"] += ", with no dividend before it" * unknown
    elif abs(terms.dividend_yield.integral(times[0])) > 0.15 + 0.5 * times[0]:
        fault = f"the spot is {raw.spot:g}, but the quotes put the first forward at {values[0]:g}"
        raise ValueError(f"{fault}. Give the spot that goes with them, with spot=...")
    if dividend_yield is None:
        note_implied_dividends(raw, terms, times)
    return terms


def _infer_rate(
    raw: RawQuotes, pairs: parity.Pairs | None, yields: ZeroRates | None, default: float | None
) -> ZeroRates:
    if pairs is None and default is not None:
        raw.origin["rate"] = f"assumed to be {default:g}"
        return ZeroRates.flat(default)
    if pairs is None:
        raise ValueError(_NO_RATES.format("no call and put with the same strike and expiry"))
    if yields and raw.spot is not None:
        found = parity.rate_from_forwards(pairs, raw.spot, yields)
    elif pairs.american:
        found = parity.american_rate(pairs, raw.spot)
    else:
        found = parity.european_rate(pairs)
    allowed = min(_RATE_ERROR, _DISCOUNT_ERROR / raw.maturity[raw.kept].max())
    if found is None or not found.error <= allowed or RATE.too_large(found.rate.values):
        raise ValueError(_NO_RATES.format("put-call parity cannot settle them from these quotes"))
    rough = ", roughly, as the options are American. Give rate=... if you know it"
    raw.origin["rate"] = _PARITY + rough * pairs.american
    return found.rate


def _zero_rates(raw: RawQuotes, name: str) -> ZeroRates | None:
    given = getattr(raw, name)
    if not isinstance(given, np.ndarray):
        return None if given is None else ZeroRates.of(given)
    times, values = _by_expiry(raw, name, given)
    if RATE.too_large(values):
        fault = f"the table has a {name.replace('_', ' ')} of {values[abs(values).argmax()]:.0%}"
        raise ValueError(f"{fault}. Check rate_unit=..., or override it with {name}=...")
    return ZeroRates(times, values)


def _by_expiry(raw: RawQuotes, name: str, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The expiries at which a column has a value, and that value."""
    option, noun = "dividend_yield" if name == "forward" else name, name.replace("_", " ")
    known = raw.kept & np.isfinite(values)
    if not known.any():
        raise ValueError(f"no usable quote has a {noun}. Give {option}=...")
    values = values[known]
    times, first, expiry = np.unique(raw.maturity[known], return_index=True, return_inverse=True)
    # A future moves while a chain is downloaded, so its rows differ a little.
    allowed = 0.005 if name == "forward" else 1e-4
    differs = ~np.isclose(values, values[first][expiry], rtol=allowed, atol=1e-6)
    if differs.any():
        i = differs.argmax()
        got = f"{values[first][expiry[i]]:g} and {values[i]:g} at {raw.date(times[expiry[i]])}"
        fault = f"the {noun} must be the same for all quotes of an expiry, got {got}"
        raise ValueError(f"{fault}. Mend it, or override it with {option}=...")
    offsets = np.bincount(expiry, values - values[first][expiry]) / np.bincount(expiry)
    return times, values[first] + offsets * (name == "forward")
