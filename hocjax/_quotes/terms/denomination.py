"""Strikes in thousandths and premiums in coins, turned into the spot's currency."""

import numpy as np

from ..raw import RawQuotes
from . import parity
from .infer import find_terms


def strikes_to_currency(raw: RawQuotes) -> None:
    """Divide the strikes by 1,000 if they are clearly in thousandths, as OptionMetrics' are.

    Put–call parity must show it, or the spot where there are no pairs, and neither may disagree.
    """
    strike = raw.strike[raw.kept]
    if np.any(strike % 1) or raw.implied_volatility is not None and raw.spot is None:
        return
    signs = []
    if raw.spot is not None:
        signs.append(500 < np.median(strike) / raw.spot < 2000)
    if all(signs) and (line := parity.typical_line(raw)):
        # Premiums in coins on an underlying near 1,000 have this slope too, and an intercept of 1.
        signs.append(0.6 < 1000 * line.slope < 1.1 and (bool(signs) or not line.is_in_coins))
    if signs and all(signs):
        raw.strike = raw.strike / 1000
        raw.origin["strike"] = "inferred to be in thousandths, and divided by 1,000"


def coins_to_currency(raw: RawQuotes) -> None:
    """A premium in coins is the undiscounted price over the forward, as coin exchanges have it.

    So call − put = 1 − strike / forward, which gives the forward, and says nothing of the rate.
    """
    if raw.implied_volatility is not None:
        return
    calls = raw.mid()[raw.kept & (raw.side > 0)]
    if np.sum(calls > 1) > len(calls) / 10:
        fault = f"a call costs {calls.max():g}, and none is worth more than 1 of its underlying"
        raise ValueError(f"{fault}. These prices are in currency: leave out price_unit=...")
    if raw.rate is None:
        raw.rate = np.zeros(len(raw.strike))
        raw.origin["rate"] = "assumed to be 0, as premiums in coins imply none"
    pairs = parity.find_pairs(raw)
    if raw.forward is None and pairs:
        forwards = pairs.strike / np.maximum(1 - pairs.call + pairs.put, 1e-9)
        at = np.minimum(np.searchsorted(pairs.times, raw.maturity), len(pairs.times) - 1)
        raw.forward = np.where(pairs.times[at] == raw.maturity, pairs.median(forwards)[at], np.nan)
        raw.origin.setdefault("dividend_yield", "inferred from put-call parity")
    terms = find_terms(raw, None)
    maturity = np.where(raw.kept, raw.maturity, 0)
    coin = terms.forward(maturity) * terms.discount(maturity)
    for name in ("bid", "ask", "price"):
        if (values := getattr(raw, name)) is not None:
            setattr(raw, name, values * coin)
    raw.origin["quotes"] += ", in units of the underlying, and valued at its discounted forward"
