"""The spot, and each expiry's discount factor and forward, from whatever the source gives."""

import numpy as np

from .._market import Curve
from . import parity
from .chain import Chain
from .curves import Terms, ZeroRates
from .dividends import note_jumps
from .percent import RATE

_PARITY = "inferred from put-call parity"
_RATE_ERROR, _DISCOUNT_ERROR = 0.02, 0.01  # standard errors beyond which the rate is asked for
_LONGEST_FOR_SPOT = 0.25  # years; beyond it, an unknown dividend may be inside the first forward


def find_terms(chain: Chain, default_rate: float | None) -> Terms:
    """Fill the gaps from put–call parity, record how in `chain.origin`, or ask for them."""
    rate, dividend_yield = _zero_rates(chain, "rate"), _zero_rates(chain, "dividend_yield")
    if chain.spot is not None and rate and dividend_yield:
        return Terms(chain.spot, rate, dividend_yield, chain.dividends)
    pairs = parity.find_pairs(chain)
    forwards = None if chain.forward is None else _by_expiry(chain, "forward", chain.forward)

    if rate is None:
        rate = _infer_rate(chain, pairs, dividend_yield, default_rate)
    if forwards is None and pairs:
        forwards = pairs.times, parity.forwards(pairs, rate, chain.spot)
        chain.origin.setdefault("dividend_yield", _PARITY)
        thin = len(np.unique(chain.maturity[chain.kept])) - len(pairs.times)
        if thin and dividend_yield is None:
            chain.origin["dividend_yield"] += f"; interpolated at {thin} of the expiries"
    if forwards is None:
        if chain.spot is None:
            raise ValueError(
                "there is no spot, and no call and put with the same strike and expiry "
                "to infer it from. Give spot=..."
            )
        chain.origin.setdefault("dividend_yield", "assumed to be 0")
        return Terms(chain.spot, rate, dividend_yield or ZeroRates.flat(0.0), chain.dividends)

    times, values = forwards
    if not np.all(values > 0):
        raise ValueError(
            "the quotes imply a forward that is not positive. Check that calls and puts are "
            "labelled rightly, or give spot=..., rate=... and dividend_yield=..."
        )
    terms = Terms.through(times, values, rate, chain.spot, dividend_yield, chain.dividends)
    if chain.spot is None:
        _note_spot(chain, times[0], dividend_yield is not None or chain.dividends is not None)
    elif abs(terms.dividend_yield.integral(times[0])) > 0.15 + 0.5 * times[0]:
        raise ValueError(
            f"the spot is {chain.spot:g}, but the quotes put the nearest forward at "
            f"{values[0]:.6g}. Give the spot that goes with them, with spot=..."
        )
    if dividend_yield is None:
        note_jumps(chain, terms, times)
    return terms


def _infer_rate(
    chain: Chain,
    pairs: parity.Pairs | None,
    dividend_yield: ZeroRates | None,
    default: float | None,
) -> ZeroRates:
    if pairs is None:
        if default is None:
            raise ValueError(
                "there are no interest rates, and no prices of a call and a put with the same "
                "strike and expiry to infer them from. Give rate=..., as in rate=0.04"
            )
        chain.origin["rate"] = f"assumed to be {default:g}"
        return ZeroRates.flat(default)
    if dividend_yield and chain.spot is not None:
        found = parity.rate_from_forwards(pairs, chain.spot, dividend_yield)
    else:
        found = parity.rate_from_slopes(pairs, chain.spot)
    allowed = min(_RATE_ERROR, _DISCOUNT_ERROR / chain.maturity[chain.kept].max())
    if found is None or not found.error <= allowed or RATE.too_large(found.rate.values):
        raise ValueError(
            "there are no interest rates, and put-call parity cannot settle them from these "
            "strikes and expiries. Give rate=..., as in rate=0.04"
        )
    rough = ", roughly, as the options are American. Give rate=... if you know it"
    chain.origin["rate"] = _PARITY + rough * pairs.american
    return found.rate


def _note_spot(chain: Chain, time: float, yield_is_known: bool) -> None:
    chain.origin["spot"] = "inferred from the nearest forward"
    if not yield_is_known:
        chain.origin["spot"] += ", with no dividend before it"
        if chain.exercise == "american" and time > _LONGEST_FOR_SPOT:
            raise ValueError(
                f"there is no spot, and the nearest forward, {time:.2g} years out, is too far "
                "to infer it from. Give spot=..."
            )


def _zero_rates(chain: Chain, name: str) -> ZeroRates | None:
    given = getattr(chain, name)
    if given is None:
        return None
    if isinstance(given, Curve):
        return ZeroRates.of(given)
    times, values = _by_expiry(chain, name, given)
    if RATE.too_large(values):
        raise ValueError(
            f"the table has a {name} of {values[abs(values).argmax()]:.0%}. "
            f"Check rate_unit=..., or override it with {name}=..."
        )
    return ZeroRates(times, values)


def _by_expiry(chain: Chain, name: str, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The expiries at which a column has a value, and that value."""
    option = "dividend_yield" if name == "forward" else name
    known = chain.kept & np.isfinite(values)
    if not known.any():
        raise ValueError(f"no usable quote has a {name}. Give {option}=...")
    values = values[known]
    times, first, expiry = np.unique(chain.maturity[known], return_index=True, return_inverse=True)
    # A future moves while a chain is downloaded, so its rows differ a little.
    allowed = 0.005 if name == "forward" else 1e-4
    differs = ~np.isclose(values, values[first][expiry], rtol=allowed, atol=1e-6)
    if differs.any():
        i = differs.argmax()
        raise ValueError(
            f"{name} must be the same for all quotes of an expiry, got "
            f"{values[first][expiry[i]]:g} and {values[i]:g} at {times[expiry[i]]:.4g} years. "
            f"Mend it, or override it with {option}=..."
        )
    offsets = np.bincount(expiry, values - values[first][expiry]) / np.bincount(expiry)
    return times, values[first] + offsets * (name == "forward")
