"""Strikes in thousandths and premiums in coins, turned into the spot's currency."""

import numpy as np

from . import parity
from .chain import Chain
from .terms import find_terms


def strikes_to_currency(chain: Chain) -> None:
    """Divide strikes by 1,000, as OptionMetrics' need, if the quotes leave no doubt.

    Put–call parity must show it, or the spot where there are no pairs, and neither may disagree.
    """
    strike = chain.strike[chain.kept]
    if np.any(strike % 1) or chain.implied_volatility is not None and chain.spot is None:
        return
    signs = []
    if chain.spot is not None:
        signs.append(500 < np.median(strike) / chain.spot < 2000)
    if all(signs) and (line := parity.typical_line(chain)):
        # Premiums in coins on an underlying near 1,000 have this slope too, and an intercept of 1.
        signs.append(0.6 < 1000 * line.slope < 1.1 and (bool(signs) or not line.is_in_coins))
    if signs and all(signs):
        chain.strike = chain.strike / 1000
        chain.origin["strike"] = "inferred to be in thousandths, and divided by 1,000"


def coins_to_currency(chain: Chain) -> None:
    """A premium in coins is the undiscounted price over the forward, as coin exchanges have it.

    So call − put = 1 − strike / forward, which gives the forward, and says nothing of the rate.
    """
    if chain.implied_volatility is not None:
        return
    calls = chain.mid()[chain.kept & (chain.side > 0)]
    if np.sum(calls > 1) > len(calls) / 10:
        raise ValueError(
            f"a call costs {calls.max():g}, and none is worth more than 1 of its underlying. "
            'These prices are in currency: leave out price_unit="underlying"'
        )
    if chain.rate is None:
        chain.rate = np.zeros(len(chain.strike))
        chain.origin["rate"] = "assumed to be 0, as premiums in coins imply none"
    pairs = parity.find_pairs(chain)
    if chain.forward is None and pairs:
        forwards = pairs.strike / np.maximum(1 - pairs.call + pairs.put, 1e-9)
        at = np.minimum(np.searchsorted(pairs.times, chain.maturity), len(pairs.times) - 1)
        chain.forward = np.where(
            pairs.times[at] == chain.maturity, pairs.median(forwards)[at], np.nan
        )
        chain.origin.setdefault("dividend_yield", "inferred from put-call parity")
    terms = find_terms(chain, None)
    maturity = np.where(chain.kept, chain.maturity, 0)
    coin = terms.forward(maturity) * terms.discount(maturity)
    for name in ("bid", "ask", "price"):
        if (values := getattr(chain, name)) is not None:
            setattr(chain, name, values * coin)
    chain.origin["quotes"] += ", in units of the underlying, and valued at its discounted forward"
