"""What the contracts on a sum over returns have in common."""

import numpy as np
from jax import Array

from ..._market import Market
from ..._noun import AnyArray, Number
from ..scheduled import Scheduled
from ..sheet import State, where


class OnReturns(Scheduled):
    """A contract on a sum with one term for each period between two fixings.

    Its running number is a pair: the last fixing, and the sum so far.
    """

    def _term(self, ratio: AnyArray) -> AnyArray:
        """What one period adds to the sum, from the ratio of its two fixings."""
        raise NotImplementedError

    def _added(self, index: Array, ratio: AnyArray) -> AnyArray:
        """`_term` on this date, or 0 on the contract's very first fixing, which ends no period."""
        return where(self._is_first_ever(index), 0.0, self._term(ratio))

    @property
    def _past_sum(self) -> Number:
        if len(self.fixed) < 2:
            return 0.0
        fixed, axes = self._fixed_or(1.0), max(map(np.ndim, self._arrays().values()))
        column = (-1, *[1] * axes)
        terms = self._term((fixed[1:] / fixed[:-1]).reshape(column))
        return where(self.fixed[:-1].reshape(column) > 0, terms, 0.0).sum(0)

    @property
    def start(self) -> State:
        return self.fixed[-1] if self._has_past else 1.0, self._past_sum

    def update(self, index: Array, spot: Array, running: State) -> State:
        last, total = running
        return spot, total + self._added(index, spot / last)

    def _check_structure(self) -> None:
        super()._check_structure()
        if self.fixed.shape[-1] + self._count_dates() < 2:
            raise ValueError(
                f"{type(self).__name__}: a return needs two fixings, got one. For a return from "
                "today's spot, begin times with 0"
            )

    def _scale(self, market: Market) -> Number:
        return 1.0
