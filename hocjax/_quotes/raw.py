"""Quotes as their source gave them, with a count of those left out and the reasons."""

from dataclasses import dataclass, field

import numpy as np

from .._market import Curve, Dividends
from .._time.lengths import in_days
from .table.dates import iso

GIVEN = "given"


@dataclass
class RawQuotes:
    """Flat arrays with an entry for each quote in the source, NaN where a value is missing."""

    strike: np.ndarray
    maturity: np.ndarray
    side: np.ndarray  # 1 for a call, −1 for a put, 0 for whichever is out of the money
    series: np.ndarray  # a call and a put are a pair only within one series
    price: np.ndarray | None = None
    bid: np.ndarray | None = None
    ask: np.ndarray | None = None
    implied_volatility: np.ndarray | None = None
    vendor_volatility: np.ndarray | None = None  # beside prices, in the source's own unit
    spot: float | None = None
    rate: np.ndarray | Curve | None = None
    dividend_yield: np.ndarray | Curve | None = None
    forward: np.ndarray | None = None
    dividends: Dividends | None = None
    as_of: int | None = None  # an ordinal
    day_gone: float = 0.0  # the fraction of that day that has passed, if the quote time is used
    wanted: int = 0  # the side to keep, or 0 for both
    exercise: str = "european"
    # For a rate or a yield that may be in percent: which rows, and the question to ask.
    doubtful_rates: dict[str, tuple[np.ndarray, str]] = field(default_factory=dict)
    origin: dict[str, str] = field(default_factory=dict)  # where each fact came from
    left_out: dict[str, int] = field(default_factory=dict)
    kept: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.kept = np.ones(len(self.strike), dtype=bool)

    def leave_out(self, reason: str, where: np.ndarray) -> None:
        """Each quote counts under the first reason that applies to it."""
        if count := int(np.sum(where & self.kept)):
            self.left_out[reason] = self.left_out.get(reason, 0) + count
            self.kept &= ~where

    def require_some(self, advice: str = "") -> None:
        if not self.kept.any():
            tally = ", ".join(f"{count:,} {reason}" for reason, count in self.left_out.items())
            fault = f"no quotes are left of {sum(self.left_out.values())}"
            raise ValueError(f"{fault}: {tally}{advice}")

    def assume(self, assumption: str, option: str) -> None:
        """Record a guess that matters to the result. The printed summary starts with these."""
        earlier = self.origin.get("assumptions", "")
        self.origin["assumptions"] = f"{earlier}{assumption}. If that is wrong, give {option}\n"

    def date(self, maturity: float) -> str:
        """An expiry, for a message: its date, or else its days from now."""
        days = 365 * maturity
        return iso(self.as_of + self.day_gone + days + 1e-6) if self.as_of else in_days(round(days))

    def mid(self) -> np.ndarray:
        """The quoted value: the mid of bid and ask, or else the price, or else the volatility."""
        if self.bid is not None and self.ask is not None:
            return (self.bid + self.ask) / 2
        return np.asarray(self.implied_volatility if self.price is None else self.price)

    def spreads(self) -> np.ndarray:
        return np.zeros(len(self.kept)) if self.bid is None else self.ask - self.bid


def one_of(name: str, value: object, allowed: tuple[str, ...]) -> str | None:
    """An optional choice among words, in any letter case."""
    if value is None or str(value).lower() in allowed:
        return None if value is None else str(value).lower()
    choices = " or ".join(f'"{word}"' for word in allowed)
    raise ValueError(f"{name} must be {choices}, got {value!r}")
