"""The strikes of a matrix, from labels that are strikes, percentages or deltas."""

from dataclasses import dataclass

import numpy as np

from .chain import Chain
from .column import Column, quoted
from .curves import Terms
from .matrix import Pillar, pillar
from .numbers import is_number, number

CONVENTIONS = ("forward", "spot", "forward_premium", "spot_premium")
_SPREADS = {"risk_reversal": "call", "butterfly": "put"}  # and the quote that takes their place


@dataclass(frozen=True)
class Levels:
    """Strikes, or percentages of the spot or the forward."""

    column: Column
    values: np.ndarray  # NaN at the money
    in_percent: bool

    def strikes(self, chain: Chain, terms: Terms) -> np.ndarray:
        measure, low, high = self.column.header.unit, np.nanmin(self.values), np.nanmax(self.values)
        unit = terms.forward(chain.maturity) if measure == "forward" else terms.spot
        if self.in_percent or measure:
            of = "forward" if measure == "forward" else "spot"
            chain.origin["strike"] = f"read from the header, relative to the {of}"
            whole = 100 if self.in_percent or high > 10 else 1
            return unit * np.nan_to_num(self.values / whole, nan=1.0)
        if not low <= terms.spot <= high and (low <= 100 <= high or low <= 1 <= high):
            raise ValueError(
                f"the header runs from {low:g} to {high:g}, away from the spot of {terms.spot:g}. "
                "If those are not strikes, write them as percentages (90%) or deltas (25C, 25P)"
            )
        chain.origin["strike"] = "read from the header"
        return np.where(np.isnan(self.values), terms.spot, self.values)


@dataclass(frozen=True)
class Deltas:
    """Black's deltas in one of the currency market's conventions."""

    values: np.ndarray  # negative for a put, and 0 for the delta-neutral straddle
    convention: str

    def strikes(self, chain: Chain, terms: Terms) -> np.ndarray:
        from scipy.special import ndtri

        assert chain.implied_volatility is not None
        kept, strike = chain.kept, np.full(len(chain.kept), np.nan)
        maturity, side, size = (
            chain.maturity[kept],
            np.sign(self.values[kept]),
            abs(self.values[kept]),
        )
        s = chain.implied_volatility[kept] * np.sqrt(maturity)
        if self.convention.startswith("spot"):
            size = size * np.exp(terms.dividend_yield.integral(maturity))
        if self.convention.endswith("premium"):
            moneyness = np.where(side == 0, -s * s / 2, _with_premium(side, size, s))
        else:
            moneyness = s * s / 2 - side * s * ndtri(np.where(side == 0, 0.5, size))
        strike[kept] = terms.forward(maturity) * np.exp(moneyness)
        chain.leave_out("no strike has that delta", ~np.isfinite(strike))
        chain.origin["strike"] = (
            f"from {self.convention.replace('_premium', ' premium-adjusted')} deltas; "
            "at the money is the delta-neutral straddle"
        )
        return strike


def _with_premium(side: np.ndarray, size: np.ndarray, s: np.ndarray) -> np.ndarray:
    """The k = ln(K/F) at which the delta net of the premium, e^k Φ(±d₂), has this size.

    A call's rises and then falls with k, and the market means the higher root. Its logarithm is
    concave, so Newton's method reaches that root from the unadjusted one, which lies above it.
    """
    from scipy.special import log_ndtr, ndtri

    with np.errstate(all="ignore"):
        k = s * s / 2 - side * s * ndtri(size)
        for _ in range(40):
            d = -side * (k / s + s / 2)
            excess = k + log_ndtr(d) - np.log(size)
            k -= excess / (1 - side * np.exp(-d * d / 2 - log_ndtr(d)) / (s * np.sqrt(2 * np.pi)))
    return np.where(abs(excess) < 1e-9, k, np.nan)


def _of_each_label(column: Column) -> list[Pillar]:
    return [found for label in column.distinct if (found := pillar(label))]


def are_outright(column: Column) -> np.ndarray:
    """Which cells are volatilities, as opposed to differences of them."""
    outright = [each.kind not in _SPREADS for each in _of_each_label(column)]
    return np.repeat(outright, len(column.cells) // len(outright))


def read(chain: Chain, column: Column, mark: str, convention: str | None) -> Levels | Deltas:
    """What the labels mean. Risk reversals and butterflies become calls and puts in the chain."""
    pillars = _of_each_label(column)
    kinds = {each.kind for each in pillars} - {"atm"}
    if not kinds & {"number", "percent"}:
        return _deltas(chain, pillars, column.distinct, convention)
    label = next(filter(is_number, column.distinct))
    if convention or column.header.unit == "delta":
        raise ValueError(
            f"the header {quoted(label)} does not say whether it is a call's delta or a put's. "
            "Head a surface by delta as in 25P, ATM and 25C"
        )
    if len(kinds) > 1:
        raise ValueError("the header mixes strikes, percentages or deltas. Keep one of them")
    values = {
        cell: value
        for cell in filter(is_number, column.distinct)
        for value in (number(cell, "," if mark == "." else "."), number(cell, mark))
        if value is not None
    }
    if min(values.values()) <= 0:
        raise ValueError(
            f"the header has {min(values.values()):g}, but must hold strikes or percentages of "
            "the spot: write 10% below the spot as 90%"
        )
    return Levels(column, column.spread(values), "percent" in kinds)


def _deltas(
    chain: Chain, pillars: list[Pillar], labels: list[str], convention: str | None
) -> Deltas:
    if convention is None:
        raise ValueError(
            "the surface is by delta, and nothing says which delta. Give "
            'delta="forward", delta="spot", delta="forward_premium" or delta="spot_premium"'
        )
    assert chain.implied_volatility is not None
    quoted_rows = chain.implied_volatility.reshape(len(pillars), -1)
    rows, given = quoted_rows.copy(), dict(zip(pillars, quoted_rows, strict=True))
    deltas, repeated = np.zeros(rows.shape), np.zeros(rows.shape, dtype=bool)
    for i, (kind, delta) in enumerate(pillars):
        outright = _SPREADS.get(kind, kind)
        side = {"call": 1, "put": -1, "atm": 0}[outright]
        deltas[i] = side * delta / 100
        if kind in _SPREADS and Pillar(outright, delta) in given:
            repeated[i] = True
        elif kind in _SPREADS:
            parts = [Pillar("atm"), Pillar("butterfly", delta), Pillar("risk_reversal", delta)]
            if not all(part in given for part in parts):
                raise ValueError(
                    f"column {quoted(labels[i])} needs ATM, {delta}RR and {delta}BF together. "
                    "Add the missing one, or remove this one"
                )
            rows[i] = given[parts[0]] + given[parts[1]] + side * given[parts[2]] / 2
            chain.origin["smile"] = (
                "risk reversals and butterflies are read as the smile's own, not as a broker's "
                "strangle: ATM + BF ± RR/2"
            )
    chain.leave_out("duplicate", repeated.ravel())
    chain.implied_volatility = rows.ravel()
    return Deltas(deltas.ravel(), convention)
