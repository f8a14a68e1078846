"""`Contract`: the base class for a payoff with dated events and a few states."""

import difflib
import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._market import Market
from ..._noun import AnyArray, Number, Rule, float_dtype, nonnegative, numpy_for, schedule
from ..base import Instrument
from ..dates import rules_of_dates
from ..past import Past
from ..sheet import Condition, TermSheet, listed, paying_at
from .aged import AgedContract, aged


class Contract(Instrument):
    """The base of a contract of your own, with dated events and a few states.

    A subclass lists its terms as annotated fields, and is then an immutable pytree whose numbers
    broadcast and are differentiable. Fields annotated `str` or `bool` are constants. Write its
    methods with `jax.numpy`, elementwise in the spot. They see one option at a time.

    Define these, as fields or as properties:
        maturity: In years. Any field may be given as dates, which the methods see as years.
        dates: Optional. One increasing list of times up to the maturity, for `on_date`.
        levels: Optional. The spots at which `payoff` or `on_date` jumps or has a kink, as a list of
            numbers or arrays. The mesh is refined there, and the value is smoothed.
        schedules: Optional, as a class attribute. The names of other fields that are lists, such
            as a coupon for each date. They do not broadcast.

    >>> class Chooser(Contract):
    ...     strike: float
    ...     dates: list[float]  # one, on which the holder chooses the call or the put
    ...     maturity: float
    ...     @property
    ...     def levels(self):
    ...         return [self.strike]
    ...     def payoff(self, spot):
    ...         return jnp.maximum(spot - self.strike, 0), jnp.maximum(self.strike - spot, 0)
    ...     def on_date(self, index, spot, values):
    ...         call, put = values
    ...         return jnp.maximum(call, put), put
    >>> Chooser(100, [0.5], 1)
    Chooser(strike=100, dates=[0.5], maturity=1)
    """

    if TYPE_CHECKING:
        schedules: ClassVar[tuple[str, ...]]

    _hooks: ClassVar[tuple[str, ...]] = ("maturity", "dates", "levels", "payoff", "on_date")

    def __init_subclass__(cls) -> None:
        annotations = inspect.get_annotations(cls)
        constants = [
            name for name, kind in annotations.items() if kind in (str, bool, "str", "bool")
        ]
        cls._static = (*cls._static, *(name for name in constants if name not in cls._static))
        cls._optional = (*cls._optional, *(x for x in annotations if vars(cls).get(x, 0) is None))
        named = vars(cls).get("schedules", ())
        lists = [named] if isinstance(named, str) else list(named)
        lists += [name for name in ("dates", "levels") if name in annotations]
        cls._schedules = tuple(dict.fromkeys([*cls._schedules, *lists]))
        super().__init_subclass__()

    if TYPE_CHECKING:  # so that a type checker lets a `PathContract` take its running number too

        def payoff(self, spot: Array, *more: Any, **named: Any) -> Number | tuple[Number, ...]: ...

    def payoff(self, spot: Array) -> Array | tuple[Array, ...]:  # type: ignore[no-redef]  # noqa: F811
        """What is paid at maturity: an array, or a tuple with one for each state.

        A state is one of the situations that the contract can be in, such as knocked in or not.
        Today it is in the first.
        """
        raise NotImplementedError

    def on_date(self, index: Array, spot: Array, values: Any) -> Any:
        """The contract's value just before `dates[index]`, in money on that date.

        Args:
            index: Which date it is, as a JAX integer.
            spot: The spot on that date. Any cash dividend of the same date has been paid.
            values: What the contract is worth just after the date at that spot, in the form that
                `payoff` returns. On the maturity they are the payoff.
        """
        return values

    def _takes_dates(self, name: str) -> bool:
        """Any field that a user has added may be a time."""
        ours = (cls for cls in type(self).__mro__ if cls.__module__.startswith("hocjax."))
        inherited = cast("type[Contract]", next(ours))._names()
        return name not in (*inherited, "levels", *self._static)

    def _if_defined(self, name: str) -> Any:
        """The field or property with this name, or `()` if the subclass has none.

        `getattr` with a default would hide an `AttributeError` raised inside a user's property.
        """
        return getattr(self, name) if hasattr(type(self), name) or name in vars(self) else ()

    def _dates(self) -> Any:
        return self._if_defined("dates") if self._traced is None else self._traced.dates

    def _date_array(self) -> AnyArray:
        """The dates along a last axis, whether a subclass gives them as a list or as an array."""
        dates = self._dates()
        if not isinstance(dates, tuple | list):
            return dates
        return listed(*dates) if dates else np.zeros(0)

    def _known_maturity(self) -> Number:
        return self.maturity if self._traced is None else self._traced.maturity

    def _levels(self) -> Sequence[Number]:
        levels = self._if_defined("levels")
        levels = levels if isinstance(levels, tuple | list) else [levels]
        return [each for each in levels if each is not None]

    def _one_option(self, of: Callable[[Number], Number] = lambda array: 1.0) -> Self:
        """A copy in which `of` has reduced each array of options to a single number."""
        return self._with(**{name: of(x) for name, x in self._arrays().items() if np.ndim(x)})

    def _count_dates(self) -> int:
        if self._traced is not None:
            return self._traced.calendar.operations.jaxpr.out_avals[0].shape[0]
        return len(self._one_option()._dates())

    def _check_structure(self) -> None:
        cls, name = type(self), type(self).__name__
        if unknown := [each for each in self._schedules if each not in self._names()]:
            raise ValueError(f"{name}: schedules must name fields, got {unknown[0]!r}")
        if not (hasattr(cls, "maturity") or "maturity" in self._names()):
            raise ValueError(f"{name} must define maturity, as a field or a property")
        if cls.payoff is Contract.payoff:
            raise ValueError(f"{name} must define a method payoff(self, spot)")
        for each in ("maturity", "dates", "levels"):
            if inspect.isfunction(getattr(cls, each, None)):
                raise ValueError(f"{name}: {each} must be a field or a @property, not a method")
        super()._check_structure()
        try:
            self._count_dates()
        except TypeError:
            raise ValueError(
                f"{name}: dates must be a list of times. If it is made from a field that is a "
                'list, name that field in the class, as in schedules = ("times",)'
            ) from None
        self._check_methods()

    def _check_methods(self) -> None:
        cls, name, count = type(self), type(self).__name__, self._count_dates()
        if not count and cls.on_date is not Contract.on_date:
            raise ValueError(f"{name} has a method on_date, so dates must have an entry, got none")
        if count and cls.on_date is Contract.on_date:
            public = [each for each in dir(cls) if each not in ("on_date", "dates")]
            near = difflib.get_close_matches("on_date", public, 1, 0.5)
            warnings.warn(
                f"{name} has dates but no method on_date, so nothing happens on them"
                + "".join(f". Should {each} be on_date?" for each in near),
                stacklevel=5,
            )

    def _rules(self) -> Iterator[Rule]:
        for name in self._names():
            if name not in self._static and (value := getattr(self, name)) is not None:
                rule = Rule(name, value, value == value, "a number")
                yield schedule(rule) if name in self._schedules else rule
        yield nonnegative("maturity", self._known_maturity())
        yield from self._date_rules()

    def _date_rules(self) -> Iterator[Rule]:
        if len(self._dates()):
            yield from rules_of_dates("dates", self._date_array(), self._known_maturity())

    def _valid(self) -> Array:
        valid = super()._valid()
        return valid if self._traced is None else valid & (self._traced.overruns == 0)

    def _term_sheet(self) -> TermSheet:
        """`on_date` runs backward, so only a contract with no dates has a forward rule."""
        if not self._count_dates():
            return paying_at(self.maturity, self._paid_in_the_first_state)
        dates = self._date_array()
        times = listed(*numpy_for(dates).moveaxis(dates, -1, 0), self.maturity)
        return TermSheet(times, None, pays_early=True)

    def _paid_in_the_first_state(self, spot: AnyArray, touched: Condition) -> Number:
        states = self.payoff(jnp.asarray(spot, float_dtype()))
        return states[0] if isinstance(states, tuple | list) else states

    def _rest(self, past: Past) -> Instrument:
        """A date today has not passed, even if it is fixed, since `on_date` cannot be replayed."""
        past, name = past._replace(today_is_fixed=False), type(self).__name__
        if passed := past.passed(f"dates of a {name}", self._date_array()):
            states = self._one_option().payoff(jnp.ones(1, float_dtype()))
            if isinstance(states, tuple | list) and len(states) > 1:
                when = "" if past.is_known else f"after {past.elapsed:g} years "
                raise ValueError(
                    f"{name}: {when}one of its dates has passed, and which of its {len(states)} "
                    "states it is then in depends on a past spot. Build it as it stands"
                )
        return aged(self, (AgedContract, Contract), past.elapsed, passed)

    def _scale(self, market: Market) -> Number:
        return 1.0
