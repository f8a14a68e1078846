"""Whether a bare rate such as 0.1 is 10% or 0.1%, as the table's own prices tell."""

import copy

import numpy as np

from ..percent import RATE, VOLATILITY
from ..raw import RawQuotes
from ..terms import parity
from ..terms.infer import find_terms

# The errors below which a reading is as good as exact: of a forward, and of a volatility.
_EXACT = np.array([1e-4, 2e-3])


def settle_rate_unit(raw: RawQuotes) -> None:
    """A reading wins if it fits three times better. A usual rate is a fraction unless it loses."""
    if not raw.doubtful_rates:
        return
    percent, size, question = copy.deepcopy(raw), 0.0, ""
    for name, (bare, asked) in raw.doubtful_rates.items():
        values = getattr(raw, name)
        setattr(percent, name, np.where(bare, values / 100, values))
        size, question = max((size, question), (float(abs(values[bare]).max()), asked))
    errors = np.maximum([_errors(copy.deepcopy(raw)), _errors(percent)], _EXACT)
    for_fraction, for_percent = np.any(errors[::-1] > 3 * errors, axis=1)
    if size < RATE.usual and (for_fraction or not for_percent):
        return
    if size < RATE.usual or for_fraction == for_percent:
        raise ValueError(question + (". The prices suggest the first" if for_percent else ""))
    if for_percent:
        raw.rate, raw.dividend_yield = percent.rate, percent.dividend_yield
    raw.origin[RATE.option] = (
        f"inferred from the prices: {'percent' if for_percent else 'fraction'}"
    )


def _errors(raw: RawQuotes) -> list[float]:
    """How far a reading is from put–call parity, and from the table's own volatilities."""
    errors, pairs = [np.nan, np.nan], parity.find_pairs(raw)
    try:
        terms = find_terms(raw, default_rate=None)
    except ValueError:  # it has no market at all
        return [np.inf if pairs else np.nan, np.nan]
    if pairs:
        errors[0] = parity.misfit(pairs, terms)
    if raw.vendor_volatility is not None:
        which = np.flatnonzero(raw.kept & (raw.vendor_volatility > 0))
        theirs, ours = raw.vendor_volatility[which], terms.volatilities(raw, which)
        theirs = theirs / (100 if VOLATILITY.too_large(theirs) else 1)
        errors[1] = np.median(np.nan_to_num(abs(ours - theirs), nan=1)) if which.size else np.nan
    return errors
