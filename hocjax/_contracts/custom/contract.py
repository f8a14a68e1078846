"""`Contract`: the base class for a payoff with dated events and a few states."""

import difflib
import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._claims.pointwise import Observation, Observed, Pointwise
from ..._market import Market
from ..._noun import (
    Number,
    Rule,
    as_arrays,
    float_dtype,
    is_traced,
    nonnegative,
    numpy_for,
    schedule,
    show,
)
from ..._pde.claim import Claim
from ..._stage import untraced
from ..._stage.function import TracedFunction
from ..base import Instrument, Leg, Resolution
from ..dates import rules_of_dates
from . import methods
from .aged import aged
from .protocol import States
from .terms import Terms


class Contract(Instrument):
    """The base of a contract of your own, with dated events and a few states.

    A subclass lists its terms as annotated fields, and is then an immutable pytree whose numbers
    broadcast and are differentiable. Fields annotated `str` or `bool` are constants. Write its
    methods with `jax.numpy`, elementwise in the spot. They see one option at a time.

    Define these, as fields or as properties:
        maturity: In years.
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
    # How error messages name the user's methods that `_states_at_maturity` and `_states_before`
    # call.
    _method_names: ClassVar[tuple[str, str]] = ("payoff", "on_date")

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

    def _states_at_maturity(self, spot: Array) -> States:
        return self.payoff(spot)

    def _states_before(self, index: Array, spot: Array, values: Array) -> States:
        before = self.on_date(index, spot, values[0] if len(values) == 1 else tuple(values))
        count = len(before) if isinstance(before, tuple | list) else 1
        if count != len(values):
            raise ValueError(
                f"{type(self).__name__}: on_date must return a value for each of the "
                f"{len(values)} states of payoff, got {count}"
            )
        return before

    def _if_defined(self, name: str) -> Any:
        """The field or property with this name, or `()` if the subclass has none.

        `getattr` with a default would hide an `AttributeError` raised inside a user's property.
        """
        return getattr(self, name) if hasattr(type(self), name) or name in vars(self) else ()

    def _dates(self) -> Any:
        return self._if_defined("dates") if self._traced is None else self._traced.dates

    def _known_maturity(self) -> Number:
        return self.maturity if self._traced is None else self._traced.maturity

    def _with_functions_traced(self) -> Self:
        if not self._needs_tracing():
            return self
        name, one = type(self).__name__, np.ones((), float_dtype())
        lists = [field for field, array in self._arrays().items() if np.ndim(array)]
        first = as_arrays(untraced(self))._one_option(lambda x: x.ravel()[0] if x.size else one)
        terms = Terms.of(first)

        def trace(what: str, method: Callable, *examples: object) -> TracedFunction:
            return methods.traced(f"{name}: {what}", method, terms, *examples, lists=lists)

        calendar = trace("dates and levels", lambda terms: (terms.dates, terms.levels))
        payoff, on_date = trace(self._method_names[0], Terms.payoff, one), None
        if terms.count:
            (states,) = payoff.operations.jaxpr.out_avals[0].shape
            point = one, [one] * states
            on_date = trace(self._method_names[1], _on_one_date, np.int32(0), point)
        overruns = methods.overruns(*untraced((payoff, on_date, calendar)), terms)
        if not is_traced(overruns) and overruns:
            lengths = [
                f"{field} has {len(value)} entries"
                for field in self._schedules
                if field != "dates" and np.ndim(value := getattr(self, field))
            ]
            raise ValueError(
                f"{name} reads past the end of a list, where JAX would take its last entry. "
                + ", and ".join([f"There are {terms.count} dates", *lengths])
            )
        whole = as_arrays((self.maturity, self._dates(), overruns))
        return self._with(_traced=methods.Methods(calendar, payoff, on_date, *whole))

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
        dates, maturity = self._dates(), self._known_maturity()
        if not len(dates):
            return
        xp = numpy_for(dates, maturity)
        dates = (
            xp.stack(xp.broadcast_arrays(*dates), -1) if isinstance(dates, tuple | list) else dates
        )
        yield from rules_of_dates("dates", dates, maturity)

    def _valid(self) -> Array:
        valid = super()._valid()
        return valid if self._traced is None else valid & (self._traced.overruns == 0)

    def _unscaled_claim(self) -> Claim:
        """The contract as a claim in units of currency, with its mesh around the spot."""
        terms, maturity = Terms.of(self), self._known_maturity()
        claim = Claim(maturity, Pointwise(terms), anchor=1.0)
        if not terms.count:
            return claim
        payoff = Observed(claim.payoff, terms, maturity)
        return claim.replace(payoff=payoff, events=(Observation(terms, maturity),))

    def _legs(self, market: Market, is_homogeneous: bool) -> list[Leg]:
        return [Leg(self._unscaled_claim())]

    def _after(self, time: float) -> Instrument:
        """This relies on `payoff` and `on_date` alone. A subclass with more must override it."""
        return aged(self, time, Contract)

    def _require_no_past_spot(self, time: float) -> None:
        """Raise if the contract's state depends on the spot on a date that `after` has passed."""
        states = self._one_option().payoff(jnp.ones(1, float_dtype()))
        if isinstance(states, tuple | list) and len(states) > 1:
            raise ValueError(
                f"{type(self).__name__}: after {time:g} years one of its dates has passed, and "
                f"which of its {len(states)} states it is then in depends on a past spot. Build it "
                "as it stands"
            )

    def _resolution(self) -> Resolution:
        return Resolution(161, 41, 6, space_order=2.5).with_observations(self._count_dates())

    def _scale(self, market: Market) -> Number:
        return 1.0

    def _explain_failure(self, market: Market) -> None:
        """Try the user's methods on a wide range of spots, and report a non-finite result."""
        distances = np.linspace(0, 4, 201) ** 2
        spots = np.median(market.spot) * np.exp(np.append(distances, -distances).reshape(2, -1).T)
        spots, terms = jnp.asarray(spots.ravel()), Terms.of(self._one_option(np.median))
        values = terms.payoff(spots)
        results = [("its payoff", values)]
        for i in range(terms.count):
            results.append((f"on_date, for date {i},", terms.on_date(jnp.int32(i), spots, values)))
        for what, each in results:
            if (bad := ~np.isfinite(each).all(axis=0)).any():
                got, spot = each[:, bad.argmax()].squeeze(), spots[bad.argmax()]
                raise ValueError(
                    f"{type(self).__name__}: {what} must be finite, not NaN, at every spot above "
                    f"zero, got {show(got)} at {spot:.6g}"
                )


def _on_one_date(terms: Terms, index: Array, point: tuple[Array, list[Array]]) -> Array:
    """`Terms.on_date`, with the elementwise arguments together, as `TracedFunction` needs."""
    return terms.on_date(index, point[0], jnp.stack(point[1]))
