"""The `Risk` of a book that was given several fits."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from .report import NOISE, Risk
from .sensitivities import Sensitivities

_OF_A_TRADE = "value", "error", "theta"  # the other fields are by underlying


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RiskByUnderlying(Risk):
    """Its frame and its table have a row for each trade and each underlying that moves it.

    A basket's value, error, theta and correlation stand in one of its rows, so columns add up.
    """

    correlation: np.ndarray
    _each: Mapping[str, Risk]  # with zeros for the trades that an underlying does not move
    _is_held: np.ndarray  # with a row for each trade and a column for each underlying
    _noise_of_correlation: float

    @classmethod
    def of(
        cls,
        title: str,
        each: Mapping[str, Risk],
        is_held: Mapping[str, np.ndarray],
        by_correlation: np.ndarray,
    ) -> Self:
        """`by_correlation` has a row for each seed."""
        fields: dict[str, Any] = {}
        for field in (*Sensitivities._fields, "vegas", "quotes"):
            own = {name: getattr(risk, field) for name, risk in each.items()}
            fields[field] = sum(own.values()) if field in _OF_A_TRADE else own
        first = next(iter(each.values()))
        return cls(
            **fields,
            names=first.names,
            over_tolerance=first.over_tolerance,
            simulated=first.simulated,
            correlation=by_correlation.mean(0),
            _title=f"{title}, on {', '.join(each)}",
            _each=each,
            _is_held=np.column_stack([*is_held.values()]),
            _noise_of_correlation=by_correlation.sum(1).std(ddof=1) / len(by_correlation) ** 0.5,
        )

    def _by_underlying(self) -> Mapping[str, Risk]:
        return self._each

    def _columns(self) -> dict[str, np.ndarray]:
        trades, underlyings = np.nonzero(self._is_held)
        is_first = np.diff(trades, prepend=-1) > 0
        columns = {
            "name": np.array(self.names, object)[trades],
            "underlying": np.array([*self._each], object)[underlyings],
        }
        for field in (*Sensitivities._fields, "correlation"):
            values = getattr(self, field)
            if isinstance(values, Mapping):
                columns[field] = np.array([*values.values()])[underlyings, trades]
            else:
                columns[field] = np.where(is_first, values[trades], 0.0)
        return columns | {"method": self._methods()[trades]}

    def _last_rows(self) -> list[dict[str, Any]]:
        """Money is added over the whole book, and the other Greeks for each underlying."""
        rows = [
            {"underlying": name} | {k: x for k, x in row.items() if k not in _OF_A_TRADE}
            for name, risk in self._each.items()
            for row in risk._last_rows()
        ]
        whole = (*_OF_A_TRADE, "correlation")
        rows.append({"name": "total"} | {x: getattr(self, x).sum() for x in whole})
        if self.simulated:
            of_theta = sum(x._noise.theta for x in self._each.values() if x._noise)
            of_correlation = self._noise_of_correlation
            rows.append({"name": NOISE, "theta": of_theta, "correlation": of_correlation})
        return rows

    def _notes_on_vegas(self) -> list[str]:
        each = self._each.items()
        return [f"The largest of {k}: {x._largest_vegas()}." for k, x in each if x.vegas.any()]
