"""`simulate`."""

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from .._contracts import Book, Instrument
from .._display.progress import waiting
from .._history.seasoning import require_one_underlying
from .._market import Market
from .._models import Correlated, Model
from .._noun import as_arrays, is_traced, numpy_for
from .._pricing.tolerance import as_tolerance
from .._stage import is_staging, untraced
from .._stage.placement import on_one_device
from .legs import Leg, Parts, parts_of
from .noise import LANES
from .problem import Entry, Setting, counts, entries_of, setting_of
from .result import Rows, Simulation
from .search import Found, with_counts, within
from .validity import unknown_slope

_MOST_TOGETHER = 64  # legs that share one set of paths


@waiting
@on_one_device
def simulate(
    model: Model | Correlated,
    market: Market | Mapping[str, Market],
    option: Instrument | Book,
    *,
    tol: float | None = None,
    paths: int | None = None,
    steps: int | None = None,
    seed: int = 0,
) -> Simulation:
    """The option's price by Monte Carlo, which replays its terms over simulated paths.

    `jax.grad` of the price counts the jumps in a payoff, such as a digital coupon or a barrier.

    Args:
        model: Such as `Heston(...)`, or a `Correlated` for several assets.
        market: A `Market`. For a `Correlated`, a mapping from each asset's name to its market.
        option: As for `price`, or a `Basket`. It must have no early exercise, and no `on_date`.
        tol: In place of `paths` and `steps`: a bound on `.error`, in money. It works under a plain
            `grad`, but not under `jit` or `vmap`.
        paths: By default 65,536. It is rounded up to a multiple of 32.
        steps: Up to the last date. By default 128. Each date, dividend and break adds two.
        seed: With the same `paths` and `steps`, it gives the same random numbers.

    Raises:
        ValueError: For bad input, or a tolerance that would take over an hour.
        RuntimeError: If a path's value is not finite. Under a JAX transform, that and bad traced
            numbers give NaN instead.

    Examples:
        >>> import hocjax as hj
        >>> call = hj.European("call", strike=100, maturity=1)
        >>> found = hj.simulate(hj.BlackScholes(0.2), hj.Market(100, rate=0.05), call)
        >>> print(f"{found.price:.2f} ± {found.error:.2f}")
        10.45 ± 0.01
    """
    return simulation_of(setting_of(model, market), option, tol, paths, steps, seed)


def simulation_of(
    setting: Setting,
    option: Instrument | Book,
    tol: float | None = None,
    paths: int | None = None,
    steps: int | None = None,
    seed: int = 0,
) -> Simulation:
    if isinstance(option, Book) and setting.correlated is None:
        require_one_underlying(option)
    shape, each = entries_of(setting, option)
    entries, run = list(each), _runner(tol, paths, steps, seed)
    parts = [*map(_parts_of, entries)]
    runs = iter(_run_all(run, [leg for own in parts for leg in own.legs]))
    found = [[next(runs) for _ in own.legs] for own in parts]
    totals = [_total(*each) for each in zip(entries, parts, found, strict=True)]

    def column(i: int) -> Array:
        numbers = [own[i] for own, _ in totals]
        return jax.device_put(as_arrays(numpy_for(numbers).asarray(numbers)).reshape(shape))

    return Simulation(
        column(0),
        untraced(column(1)),
        untraced(column(2)),
        column(3),
        as_arrays([rows for _, rows in totals]),
        LANES * max((x.points for own in found for x in own), default=0),
        max((x.steps for own in found for x in own), default=0),
        tuple(entry.name for entry in entries),
        setting.home.as_of,
    )


def _parts_of(entry: Entry) -> Parts:
    try:
        return parts_of(entry)
    except ValueError as error:
        if entry.name is None:
            raise
        raise ValueError(f"trade {entry.name!r}: {error}") from None


def _runner(tol: Any, paths: object, steps: object, seed: object) -> Callable[[list[Leg]], Found]:
    paths, steps, seed = counts(paths, steps, seed)
    if tol is None:
        return functools.partial(with_counts, paths=paths, steps=steps, seed=seed)
    if paths or steps:
        raise ValueError(f"give tol, or paths and steps, but not both: got tol={tol!r}")
    tol = as_tolerance(tol)

    def run(legs: list[Leg]) -> Found:
        if is_traced((still := untraced(legs), tol)) or is_staging():
            raise ValueError(
                "tol= chooses the paths and steps from the numbers, so it works only outside jit "
                "and vmap. Simulate once beforehand, and pass its .paths and .steps"
            )
        found = within(still, tol, seed)
        return (
            with_counts(legs, found.points * LANES, found.steps, seed) if is_traced(legs) else found
        )

    return run


def _sharing(leg: Leg) -> Hashable:
    """Legs with the same key have the same paths, and the same compiled rule."""
    if is_traced(leg) or is_staging():
        return object()
    shapes = tuple(map(np.shape, jax.tree.leaves(leg)))
    of_paths = jax.tree.leaves((leg.group, leg.times))
    return jax.tree.structure(leg), shapes, *(each.tobytes() for each in of_paths)


def _run_all(run: Callable[[list[Leg]], Found], legs: list[Leg]) -> list[Found]:
    groups: dict[Hashable, list[int]] = {}
    for i, leg in enumerate(legs):
        groups.setdefault(_sharing(leg), []).append(i)
    results = {}
    for group in groups.values():
        for start in range(0, len(group), _MOST_TOGETHER):
            members = group[start : start + _MOST_TOGETHER]
            found = run([legs[i] for i in members])
            for place, i in enumerate(members):
                results[i] = found if len(members) == 1 else found.of_leg(place)
    return [results[i] for i in range(len(legs))]


def _total(entry: Entry, parts: Parts, found: list[Found]) -> tuple[list, list[Rows]]:
    """One option's price, standard error, error and expected life, and its dates."""
    pairs = [*zip(parts.legs, found, strict=True)]
    price = sum(x.price for x in found) + sum(x.value for x in parts.owed)
    error = sum(x.errors.total for x in found)
    xp = numpy_for(price, error, parts.validity)
    is_finite = xp.isfinite(untraced(price) + error)
    if not (is_traced((entry, parts)) or is_staging() or is_finite):
        whose = "" if entry.name is None else f"trade {entry.name!r}: "
        raise RuntimeError(
            f"{whose}the simulation failed: on some path the spot, the variance or a payment was "
            "not finite. Check that a leverage is positive, and that your own functions are "
            "finite, or give more steps"
        )
    validity = xp.where(is_finite, parts.validity, np.nan)
    life = sum(untraced(leg.weight) * x.means.life for leg, x in pairs)
    life += unknown_slope(price) if is_traced(price) else 0
    numbers = price, sum(x.errors.standard_error for x in found), error, life
    rows = [Rows(x.time, 0.0, x.amount) for x in parts.owed]
    for leg, x in pairs:
        rows.append(
            Rows(
                leg.deal.dates,
                leg.weight * x.means.alive,
                entry.quantity * leg.weight * x.means.cash,
            )
        )
    return [validity * each for each in numbers], untraced(rows)
