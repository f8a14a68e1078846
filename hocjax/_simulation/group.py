"""The assets that a contract is written on, and the world of paths that they make."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._by_name import listed
from .._contracts import Quanto
from .._market import Market
from .._models import Dynamics, Model, Piecewise, breaks_in, in_force
from .._models.dynamics import TracedVariance
from .._noun import AnyArray, Number, Rule, as_arrays, is_traced
from .._stage import stage, untraced
from .assets import Shift, asset_of, dates_of
from .noise import key_of
from .paths import MOST_JUMPS_EXPECTED, World
from .problem import Setting
from .timeline import timeline


class Group(NamedTuple):
    """The assets that one contract needs, in years and as arrays."""

    models: list[Model]
    markets: list[Market]
    shifts: list[Shift | None]
    correlation: AnyArray
    now: Number

    @classmethod
    def of(cls, setting: Setting, names: list[str], quanto: Quanto | None = None) -> "Group":
        models = [setting.models[name] for name in names]
        markets = [setting.markets[name]._undated() for name in names]
        shifts = [_shift(_for_asset(quanto, name)) if quanto else None for name in names]
        return as_arrays(cls(models, markets, shifts, setting.correlation_of(names), setting.now))

    @property
    def is_exact(self) -> bool:
        """Whether a step of any length gives the spots their true distribution."""
        each = (model._dynamics() for model in self.models)
        return all(x.factors == 1 and not x.leverages for x in each)

    def world(self, maturity: Number, dates: Sequence[Number], steps: int, seed: int) -> World:
        own = [x for pair in zip(self.models, self.markets, strict=True) for x in dates_of(*pair)]
        ends = timeline(
            max(steps, self._steps_for_jumps(maturity)), maturity, [*dates, *own], self.now
        )
        each = zip(self.models, self.markets, self.shifts, strict=True)
        return World(tuple(asset_of(*x, ends) for x in each), self.correlation, ends, key_of(seed))

    def _steps_for_jumps(self, maturity: Number) -> int:
        """Under `jit` that may not be known. Too few steps then give NaN."""
        given = (x.intensity for model in self.models for x in model._dynamics().jumps)
        maturity, *rates = untraced([maturity, *map(_values, given)])
        if is_traced((maturity, rates)):
            return 0
        expected = float(maturity) * max(map(np.max, rates), default=0)
        return math.ceil(2 * expected / MOST_JUMPS_EXPECTED) if expected < 1e4 else 0


def _values(parameter: Number | Piecewise) -> Number:
    return parameter.values if isinstance(parameter, Piecewise) else parameter


def _for_asset(quanto: Quanto, name: str) -> Quanto:
    terms = {}
    for term, given in quanto._by_asset():
        if isinstance(given, Mapping) and name not in given:
            lack = f"has no entry for {name!r}" if name else "must be a number for a single asset"
            raise ValueError(f"Quanto: {term} {lack}, got entries for {listed(given)}")
        terms[term] = given[name] if isinstance(given, Mapping) else given
    return quanto._with(**terms)


def _shift(quanto: Quanto) -> Shift:
    of_variance = quanto.variance_correlation
    of_spot, size = quanto.correlation, quanto.fx_volatility
    return Shift(of_spot * size, None if of_variance is None else of_variance * size)


@stage(work="light")
def _stays_positive(dynamics: Dynamics) -> Array:
    """Whether a variance of zero cannot fall, between any two breaks."""
    breaks = breaks_in(dynamics)
    starts = jnp.concatenate([jnp.zeros(1), *breaks])

    def from_then(start: Array) -> Array:
        variance = in_force(dynamics, [jnp.sum(each <= start) for each in breaks]).variance
        return (variance.drift(0 * start) >= 0) & (variance.volatility(0 * start) == 0)

    return jax.vmap(from_then)(starts).all()


def _rules(model: Model, quanto: Quanto | None) -> Iterator[tuple[str, Rule]]:
    variance = model._dynamics().variance
    if quanto and quanto.variance_correlation is not None:
        yield "Quanto", quanto._fit_with(_values(variance.rho))
    if isinstance(variance, TracedVariance):
        allowed = "such that at v = 0 the drift is zero or more, and the volatility is zero"
        holds = _stays_positive(as_arrays(untraced(Dynamics(variance))))
        rule = Rule("drift and volatility", 0.0, holds, allowed, other=model)
        yield type(variance.model).__name__, rule


def rules_of(setting: Setting, names: list[str], quanto: Quanto | None = None) -> list[Rule]:
    """The conditions that no constructor checks. Concrete numbers that break one raise."""
    rules = []
    for name in names:
        for owner, rule in _rules(setting.models[name], quanto and _for_asset(quanto, name)):
            if rule.is_known_to_fail():
                whose = f" of {name!r}" * bool(name)
                raise ValueError(f"{owner}: {rule.name}{whose} must be {rule.allowed}")
            rules.append(rule)
    return rules
