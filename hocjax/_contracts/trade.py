"""`Trade`: a contract as it is booked."""

import dataclasses
import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._noun import Noun, Number, Rule, finite, show
from .._time.calendars import calendar_of
from .._time.timed import one_date
from .._types import Day, Field, Numbers, default
from .base import Instrument
from .linear import Share
from .sheet import TermSheet

_LONGEST_SETTLEMENT = 260  # business days


class Trade(Instrument):
    """A contract with the terms of its booking. It goes wherever a contract does.

    Args:
        contract: Any contract.
        underlying: The name of what it is written on. A book that names two is refused.
        start: The trade date, from which a continuous barrier with no `Window` is checked against
            the market's `fixings`.
        settlement: Each payment is made so many business days after it is fixed. The contract's
            times must then be dates.
        calendar: For those business days: a market's name, such as "NYSE", or a list of holidays.
            With none, a business day is a weekday.
        spread: Payments are discounted at this much over the rate, as a decimal. The forward does
            not change.

    >>> import hocjax as hj
    >>> Trade(hj.European("call", 100, "2026-12-18"), settlement=2, calendar="NYSE").maturity
    '2026-12-18'
    """

    contract: Instrument
    _: dataclasses.KW_ONLY
    underlying: str | None = None
    start: Field[Day | None] = default(None)
    settlement: int = 0
    calendar: Any = None
    spread: Field[Numbers] = default(0.0)

    _static = ("underlying", "start", "settlement", "calendar")
    _schedules = ("spread",)

    def __post_init__(self) -> None:
        if self.start is not None:
            self.__dict__["start"] = one_date("Trade: start", self.start)
        if self.calendar is not None:
            self.__dict__["calendar"] = calendar_of(self.calendar)
        days = self.settlement
        is_whole = isinstance(days, numbers.Integral) and not isinstance(days, bool)
        if not (is_whole and 0 <= days <= _LONGEST_SETTLEMENT):
            raise ValueError(
                f"Trade: settlement must be a whole number of business days, from 0 to "
                f"{_LONGEST_SETTLEMENT}, got {show(days)}"
            )
        self.__dict__["settlement"] = int(days)
        super().__post_init__()

    @property
    def maturity(self) -> Number:
        return self.contract.maturity

    def _nouns_for(self, name: str) -> tuple[type, ...]:
        return (object,) if name == "contract" else ()

    def _validate(self) -> None:
        """The contract has checked its own dates."""
        Noun._validate(self)

    def _check_structure(self) -> None:
        contract = self.contract
        if not isinstance(contract, Instrument) or isinstance(contract, Trade):
            got = f"a {type(contract).__name__}" if isinstance(contract, Noun) else show(contract)
            raise ValueError(f"Trade: contract must be one such as European(...), got {got}")
        if not isinstance(self.underlying, str | None):
            raise ValueError(f"Trade: underlying must be a name, got {show(self.underlying)}")
        if np.ndim(self.spread):
            raise ValueError(f"Trade: spread must be one number, got {show(self.spread)}")
        if self.settlement and not (contract._is_dated() or isinstance(contract, Share)):
            raise ValueError(
                f"Trade: settlement counts business days, so the {type(contract).__name__}'s "
                "times must be dates, and not years"
            )

    def _rules(self) -> Iterator[Rule]:
        yield finite("spread", self.spread)

    def _require_single(self) -> None:
        self.contract._require_single()

    def _term_sheet(self) -> TermSheet:
        return self.contract._term_sheet()

    def _is_dated(self) -> bool:
        return self.contract._is_dated()

    def _settled(self, spot: float) -> Instrument:
        return self._with(contract=self.contract._settled(spot))

    def _after(self, time: float) -> Instrument:
        return self._with(contract=self.contract._after(time))
