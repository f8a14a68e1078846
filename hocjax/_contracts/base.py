"""`Instrument`: what `price`, `solve` and `greeks` need from every contract."""

from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._market import Market
from .._noun import Number, broadcast_shape
from .._time.later import require_unexpired
from .._time.padding import padded
from .._time.timed import Timed
from .by_date import ByDate, without_first
from .past import Past
from .sheet import TermSheet

# How far a price may lie outside its no-arbitrage bounds and still count as discretisation error.
# It is a share of the larger of strike and spot, or of a fixed payout. A discontinuous payoff
# overshoots more, and is allowed the second figure.
SLACK, SLACK_OF_JUMPS = 2e-3, 2e-2


class Bounds(NamedTuple):
    """No-arbitrage bounds on a price. One that is outside them by at most `slack` is clipped."""

    lower: Number
    upper: Number
    slack: Array


class Instrument(Timed):
    """The base of every contract. Users extend `Contract`."""

    # Fields such as a list of dates, which do not broadcast.
    _schedules: ClassVar[tuple[str, ...]] = ()
    # The fields that may have an entry for each date of its list of times.
    _per_date: ClassVar[tuple[str, ...]] = ()

    if TYPE_CHECKING:  # a field or a property of every contract

        @property
        def maturity(self) -> Number: ...

    def _known_maturity(self) -> Number:
        """`maturity`, for use inside a compiled stage, where a user's property must not be run."""
        return self.maturity

    def _term_sheet(self) -> TermSheet:
        raise NotImplementedError

    def _after(self, time: float) -> "Instrument":
        """The contract as it stands that many years later, for `after`.

        It raises `ValueError` if that depends on a spot that is then in the past. Dates stay as
        they are, since the market's `as_of` moves instead.
        """
        if self._is_dated():
            return self
        require_unexpired(type(self).__name__, self.maturity, time)
        return self._rest(Past(time))

    def _rest(self, past: Past) -> "Instrument":
        """What is left of a contract that is still alive, with its times counted from today.

        A contract that remembers its past overrides this, to write what it remembers in its terms.
        """
        return self._moved(past)

    def _moved(self, past: Past, **changes: object) -> Self:
        """A copy with its times counted from today, its past dates dropped, and these changes."""
        moved: dict[str, object] = {}
        for name in self._times:
            if name in changes or (times := getattr(self, name)) is None:
                continue
            if name in self._schedules and np.ndim(times):
                passed = past.passed(name, times)
                times = times[..., passed:]
                moved |= {x: without_first(getattr(self, x), passed) for x in self._per_date}
            moved[name] = past.from_today(times)
        # A history rebuilds every trade of a book each day, from terms that have been checked.
        return (self._with if past.is_known else self._rebuilt_with)(**moved | changes)

    def _padded_like(self, whole: "Instrument") -> Self:
        """With each list as long as in the contract that this is the rest of, or else itself."""
        if type(self) is not type(whole) or self._needs_tracing():
            return self
        changes: dict[str, object] = {}
        for name, value in vars(self).items():
            full = getattr(whole, name)
            if isinstance(value, Instrument) and value._needs_tracing():
                return self
            if isinstance(value, Instrument):
                if (inner := value._padded_like(full)) is not value:
                    changes[name] = inner
            elif name in self._lists() and (longer := _as_long_as(value, full)) is not value:
                changes[name] = longer
        return self._with(**changes) if changes else self

    def _settled(self, spot: float) -> "Instrument":
        """What is left of one trade, if today's spot touches a barrier that is being watched."""
        return self

    def _bounds(self, market: Market) -> Bounds:
        infinite = jnp.full_like(market.spot, jnp.inf)
        return Bounds(-infinite, infinite, jnp.zeros_like(infinite))

    def _scale(self, market: Market) -> Number:
        """The magnitude of the terms that make up a price, which sets its rounding error."""
        return market.spot

    def _require_single(self) -> None:
        """Raise if a schedule has more than one axis, as a batch of schedules would."""
        for name in self._schedules:
            value = getattr(self, name)
            if getattr(value, "ndim", 1) > 1:
                raise ValueError(
                    f"{type(self).__name__}: {name} must be one list"
                    f"{' of times' * name.endswith('times')}, got shape {value.shape}. "
                    "For several schedules use jax.vmap"
                )

    def _lists(self) -> tuple[str, ...]:
        """The names of the fields that do not broadcast: the schedules, and any `ByDate`."""
        by_date = (name for name, value in vars(self).items() if isinstance(value, ByDate))
        return (*self._schedules, *by_date)

    def _arrays(self) -> dict[str, Number]:
        """The fields that broadcast against each other and the spot, by name."""
        arrays: dict[str, Number] = {}
        others = (*self._static, *self._lists())
        for name in self._names():
            value = getattr(self, name)
            if isinstance(value, Instrument):
                arrays |= value._arrays()
            elif value is not None and name not in others:
                arrays[name] = value
        return arrays

    def _in_words(self) -> dict[str, str | Number]:
        """Those of `_arrays` that encode words, decoded: a `kind` as "call" and "put"."""
        inner = (each for each in vars(self).values() if isinstance(each, Instrument))
        return {name: words for each in inner for name, words in each._in_words().items()}

    def _shared(self) -> list[object]:
        """The values of the fields that do not broadcast, which all the options share."""
        fields = {name: getattr(self, name) for name in self._names()}
        inner = [
            x for each in fields.values() if isinstance(each, Instrument) for x in each._shared()
        ]
        return inner + [fields[name] for name in self._lists()]

    def _check_structure(self) -> None:
        broadcast_shape(**self._arrays())

    def _require_choice(self, name: str, first: str, second: str) -> None:
        value = getattr(self, name)
        if not isinstance(value, str) or value not in (first, second):
            raise ValueError(
                f'{type(self).__name__}: {name} must be "{first}" or "{second}", got {value!r}'
            )


def _as_long_as(value: Any, full: Any) -> Any:
    """A list or a `ByDate` padded to the length of another. Anything else is unchanged."""
    if isinstance(value, ByDate):
        longer = _as_long_as(value.values, full.values)
        return value if longer is value.values else value._with(values=longer)
    is_shorter = np.ndim(value) == np.ndim(full) == 1 and len(value) < len(full)
    return padded(value, len(full)) if is_shorter else value
