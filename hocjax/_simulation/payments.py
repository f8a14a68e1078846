"""What a contract pays on each path, with derivatives that count the jumps in its payoff.

JAX's own derivative of a digital is zero on every path. So where a rule may jump, it is treated as
a black box: each date's level is moved a little both ways, and the rule is run again. Those slopes
then take the place of JAX's, and reverse mode carries them back along the paths.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._noun import AnyArray
from .._pde.pytree import Record
from .control import Control
from .levels import Underlying
from .rules import Rule
from .timeline import place_of
from .watching import Scene, Survival, Watch, since_the_date_before


class Deal(Record):
    """One contract, as the paths need it."""

    rule: Rule
    dates: AnyArray
    watch: Watch | None
    underlying: Underlying
    control: Control | None
    discounts: AnyArray  # to the ends of the fine steps, for cash that is fixed then


class Paid(NamedTuple):
    """The last axis is the path."""

    value: Array  # discounted
    life: Array
    alive: Array  # the chance on each date, before its rule runs
    cash: Array  # on each date, with any rebate since the date before


def _cases(deal: Deal, survival: Survival) -> tuple[np.ndarray, Array]:
    """What the rule is told of the barrier on each date, in each case, and those cases' chances."""
    count, untouched = len(deal.dates), survival.untouched
    if deal.watch is None or deal.watch.ends:
        return np.zeros((1, count), bool), untouched[None]
    if not deal.rule.starts_at_touch:
        return np.repeat([[False], [True]], count, 1), jnp.stack([untouched, 1 - untouched])
    touched = np.arange(count)[None] >= np.roll(np.arange(count + 1), 1)[:, None]
    firsts = jnp.where(touched[1:, :, None], since_the_date_before(1 - untouched)[:, None], 0)
    return touched, jnp.concatenate([untouched[None], firsts])


def _paid(deal: Deal, levels: Array, survival: Survival, times: Array, discounts: Array) -> Paid:
    touched, chances = _cases(deal, survival)
    cash, is_alive = deal.rule(levels, touched)
    cash, alive = (chances * cash).sum(0), (chances * is_alive).sum(0)
    if deal.control:
        cash = cash.at[-1].add(-deal.control.excess(levels))
    value = discounts[:, None] * cash
    if not (deal.watch and deal.watch.ends):
        return Paid(
            value.sum(0), (alive * since_the_date_before(times)[:, None]).sum(0), alive, cash
        )
    rebates = deal.watch.rebate * is_alive[0]
    cash += rebates * since_the_date_before(1 - survival.untouched)
    value += rebates * survival.touches
    return Paid(value.sum(0), (is_alive[0] * survival.time).sum(0), alive, cash)


def payments(deal: Deal, scene: Scene, moving: Rule | None = None) -> Paid:
    """For a derivative, `moving` is the rule with True for each term that is differentiated."""
    places = place_of(deal.dates, scene.ends)
    levels = scene.levels(places)
    survival = Survival(*[jnp.ones_like(levels)] * 3)
    if deal.watch:
        survival = deal.watch.survival(scene, places)
    given = survival, scene.ends[places], scene.discounts[places]
    if moving is None or not deal.rule.may_jump:
        return _paid(deal, levels, *given)

    still, at, held = lax.stop_gradient((deal, levels, given))
    paid, widths = _paid(deal.replace(rule=still.rule), at, *given), scene.widths(places)

    def value_at(levels: Array) -> Array:
        return _paid(still, levels, *held).value

    change = ((levels - at) * _slopes(value_at, at, widths)).sum(0)
    leaves, structure = jax.tree.flatten(still.rule)
    for i, term in enumerate(jax.tree.leaves(deal.rule)):
        if not (jax.tree.leaves(moving)[i] and term.size):
            continue

        def value_with(entries: Array, i: int = i) -> Array:
            changed = [*leaves[:i], entries.reshape(leaves[i].shape), *leaves[i + 1 :]]
            return _paid(
                still.replace(rule=jax.tree.unflatten(structure, changed)), at, *held
            ).value

        entries = leaves[i].ravel()
        slopes = _slopes(value_with, entries, _nudges(entries, still, widths.mean()))
        moved = jnp.where(jnp.isfinite(entries), term.ravel() - entries, 0)
        change += (moved[:, None] * slopes).sum(0)
    return paid._replace(value=paid.value + change)


def _slopes(function: Callable[[Array], Array], at: Array, widths: Array) -> Array:
    """Central differences on each path, by each row of `at`."""

    def by_row(i: Array) -> Array:
        up, down = lax.map(
            lambda sign: function(at.at[i].add(sign * widths[i])), np.array([1, -1], at.dtype)
        )
        return (up - down) / (2 * widths[i])

    return lax.map(by_row, np.arange(len(at), dtype=np.int32))


def _nudges(entries: Array, deal: Deal, width: Array) -> Array:
    """How far to move each entry of a term: as far as the level is, but keeping a list's order.

    A built-in rule jumps only in terms that have the level's unit. A user's terms may have any
    unit, so they move by the same share of themselves.
    """
    if deal.rule.is_users:
        size = jnp.where(jnp.isfinite(entries) & (entries != 0), abs(entries), 1)
        width = size * jnp.minimum(width / deal.underlying.magnitude, 0.1)
    gaps = abs(entries[:, None] - entries[None])
    return jnp.minimum(width, jnp.where(gaps > 0, gaps, np.inf).min(1) / 2.5)
