"""The strikes of a matrix, from labels that are strikes, percentages or deltas."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy

from ..layout.headers import QuoteColumn
from ..layout.matrix import SPREADS, Pillar, pillar
from ..raw import RawQuotes
from ..table.column import quoted
from ..table.numbers import is_number, number
from .curves import MarketTerms

CONVENTIONS = ("forward", "spot", "forward_premium", "spot_premium")
Vector = np.ndarray  # with an entry for each quote
Strikes = Callable[[MarketTerms], Vector]  # gives the strikes once the forwards are known


def _from_levels(
    raw: RawQuotes, place: str, values: Vector, measure: str, terms: MarketTerms
) -> Vector:
    """Strikes from labels that are strikes, or shares of the spot or forward. NaN means ATM."""
    low, high = np.nanmin(values), np.nanmax(values)
    if measure:
        of = "forward" if "forward" in measure else "spot"
        raw.origin["strike"] = f"read from {place}, relative to the {of}"
        unit = terms.forward(raw.maturity) if of == "forward" else terms.spot
        return unit * np.nan_to_num(values / (100 if "%" in measure or high > 10 else 1), nan=1.0)
    if not low <= terms.spot <= high and (low <= 100 <= high or low <= 1 <= high):
        fault = f"{place} runs from {low:g} to {high:g}, away from the spot of {terms.spot:g}"
        raise ValueError(f"{fault}. Write percentages as in 90%, and deltas as in 25C and 25P")
    raw.origin["strike"] = f"read from {place}"
    return np.where(np.isnan(values), terms.spot, values)


def _from_deltas(raw: RawQuotes, deltas: Vector, convention: str, terms: MarketTerms) -> Vector:
    """Strikes from Black's deltas, which are negative for puts and 0 for the ATM straddle."""
    kept, strike = raw.kept, np.full(len(raw.kept), np.nan)
    maturity, side, size = raw.maturity[kept], np.sign(deltas[kept]), abs(deltas[kept])
    s = raw.mid()[kept] * np.sqrt(maturity)
    if convention.startswith("spot"):
        size = size * np.exp(terms.dividend_yield.integral(maturity))
    if convention.endswith("premium"):
        log_moneyness = np.where(side == 0, -s * s / 2, _with_premium(side, size, s))
    else:
        log_moneyness = s * s / 2 - side * s * scipy.special.ndtri(np.where(side == 0, 0.5, size))
    strike[kept] = terms.forward(maturity) * np.exp(log_moneyness)
    raw.leave_out("no strike has that delta", ~np.isfinite(strike))
    name = convention.replace("_premium", " premium-adjusted")
    raw.origin["strike"] = f"from {name} deltas; at the money is the delta-neutral straddle"
    return strike


def _with_premium(side: Vector, size: Vector, s: Vector) -> Vector:
    """The k = ln(K/F) at which the premium-adjusted delta, e^k Φ(±d₂), has this size.

    A call's delta rises and then falls with k, and quotes mean the higher root. Its logarithm is
    concave, so Newton's method reaches that root from the unadjusted one, which lies above it.
    """
    with np.errstate(all="ignore"):
        k = s * s / 2 - side * s * scipy.special.ndtri(size)
        for _ in range(40):
            d = -side * (k / s + s / 2)
            log_cdf = scipy.special.log_ndtr(d)
            excess = k + log_cdf - np.log(size)
            k -= excess / (1 - side * np.exp(-d * d / 2 - log_cdf) / (s * np.sqrt(2 * np.pi)))
    return np.where(abs(excess) < 1e-9, k, np.nan)


def read(raw: RawQuotes, column: QuoteColumn, mark: str, convention: str | None) -> Strikes:
    """Interpret the labels. Risk reversals and butterflies become call and put volatilities."""
    pillars = {label: found for label in column.distinct if (found := pillar(label))}
    kinds = {each.kind for each in pillars.values()} - {"atm"}
    if not kinds & {"number", "percent"}:
        return _deltas(raw, pillars, convention)
    label = next(filter(is_number, column.distinct))
    if convention or column.header.unit == "delta":
        fault = (
            f"{column.name} {quoted(label)} does not say whether it is a call's delta or a put's"
        )
        raise ValueError(f"{fault}. Head a surface by delta as in 25P, ATM and 25C")
    if len(kinds) > 1:
        raise ValueError(f"{column.name} mixes strikes, percentages or deltas. Keep one of them")
    other = "," if mark == "." else "."  # a header may keep the decimal mark that it was typed with
    values = {c: number(c, mark) or number(c, other) or 0 for c in column.distinct if is_number(c)}
    if min(values.values()) <= 0:
        fault = (
            f"{column.name} has {min(values.values()):g}, which is no strike or share of the spot"
        )
        raise ValueError(f"{fault}: write 10% below the spot as 90%")
    measure = "%" * ("percent" in kinds) + column.header.unit
    return partial(_from_levels, raw, column.name, column.per_row(values), measure)


def _deltas(raw: RawQuotes, labels: dict[str, Pillar], convention: str | None) -> Strikes:
    if convention is None:
        fault = 'the surface is by delta, and nothing says which delta. Give delta="forward"'
        raise ValueError(f'{fault}, delta="spot", delta="forward_premium" or delta="spot_premium"')
    quoted_rows = raw.mid().reshape(len(labels), -1)
    rows, given = quoted_rows.copy(), dict(zip(labels.values(), quoted_rows, strict=True))
    deltas, repeated = np.zeros(rows.shape), np.zeros(rows.shape, dtype=bool)
    for i, (label, (kind, delta)) in enumerate(labels.items()):
        outright = SPREADS.get(kind, kind)
        side = {"call": 1, "put": -1, "atm": 0}[outright]
        deltas[i] = side * delta / 100
        if kind in SPREADS and Pillar(outright, delta) in given:
            repeated[i] = True
        elif kind in SPREADS:
            parts = [Pillar("atm"), Pillar("butterfly", delta), Pillar("risk_reversal", delta)]
            if not all(part in given for part in parts):
                fault = f"column {quoted(label)} needs ATM, {delta}RR and {delta}BF together"
                raise ValueError(f"{fault}. Add the missing one, or remove this one")
            rows[i] = given[parts[0]] + given[parts[1]] + side * given[parts[2]] / 2
            raw.origin["smile"] = "the smile's own ATM + BF ± RR/2, and not a broker's strangle"
    raw.leave_out("duplicate", repeated.ravel())
    raw.implied_volatility = rows.ravel()
    return partial(_from_deltas, raw, deltas.ravel(), convention)
