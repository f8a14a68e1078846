"""Decide from the table's own prices whether a rate with no unit, such as 0.1, is 10% or 0.1%."""

import copy

import numpy as np

from ..black import black_deviation
from ..percent import RATE, VOLATILITY
from ..raw import RawQuotes
from ..terms import parity
from ..terms.infer import find_terms

# Smaller errors count as exact: a relative one in the forward, and an absolute one in volatility.
_EXACT = np.array([1e-4, 2e-3])


def settle_rate_unit(raw: RawQuotes) -> None:
    """A unit wins if it fits three times better. Rates below 0.1 default to fractions."""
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
    unit = "percent" if for_percent else "fraction"
    raw.origin[RATE.option] = f"inferred from the prices: {unit}"


def _errors(raw: RawQuotes) -> list[float]:
    """The misfit of these rates to put–call parity, and to the table's own volatilities."""
    errors, pairs = [np.nan, np.nan], parity.find_pairs(raw)
    try:
        terms = find_terms(raw, default_rate=None)
    except ValueError:  # these rates give no valid forwards
        return [np.inf if pairs else np.nan, np.nan]
    if pairs:
        errors[0] = parity.misfit(pairs, terms)
    if raw.vendor_volatility is not None:
        which = np.flatnonzero(raw.kept & (raw.vendor_volatility > 0))
        theirs, time = raw.vendor_volatility[which], raw.maturity[which]
        forward, price = terms.forward(time), raw.mid()[which] / terms.discount(time)
        ours = black_deviation(raw.side[which], forward, raw.strike[which], price) / np.sqrt(time)
        theirs = theirs / (100 if VOLATILITY.too_large(theirs) else 1)
        errors[1] = np.median(np.nan_to_num(abs(ours - theirs), nan=1)) if which.size else np.nan
    return errors
