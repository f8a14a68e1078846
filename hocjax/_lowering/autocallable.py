"""Autocallable notes. Their backward `on_date` serves as it stands, unless they are watched."""

import jax.numpy as jnp
from jax import Array

from .._contracts import Autocallable
from .._contracts.autocallable import Autocall
from .._market import Market
from .._noun import Number
from .._types import Field, Numbers
from .base import Leg, Resolution, dates_to_resolve, legs_of, resolution_of, unscaled_claim
from .custom import observed_on
from .tracing import with_functions_traced
from .watch import Monitoring


class _Protection(Autocall):
    """What the holder saves if the note is never knocked in: a put that ends if it is called."""

    protection: Field[Numbers]

    @property
    def levels(self) -> list[Number]:
        return [self.trigger, self.protection, self.strike]

    def payoff(self, spot: Array) -> Array:
        return jnp.where(spot < self.protection, 0, jnp.maximum(1 - spot / self.strike, 0))

    def on_date(self, index: Array, spot: Array, values: Array) -> Array:
        return jnp.where(self._is_called(index, spot), 0, values)


@legs_of.register
def _legs(note: Autocallable, market: Market, is_homogeneous: bool) -> list[Leg]:
    """A watched note is a note that is already knocked in, plus a knock-out `_Protection`."""
    if note.watch is None or note.knocked_in:
        return [Leg(unscaled_claim(note))]
    knocked_in = with_functions_traced(note._with(protection=note.strike, watch=None, _traced=None))
    protection = _Protection._unchecked(note.times, note.strike, note.trigger, note.protection)
    claim = Monitoring(*note._watcher).knocked_out(unscaled_claim(protection), 0.0)
    return [Leg(unscaled_claim(knocked_in)), Leg(claim, size=note.notional)]


@resolution_of.register
def _resolution(note: Autocallable) -> Resolution:
    is_built_in = note._traced is None and not note._needs_tracing()
    count = dates_to_resolve(note.times) if is_built_in else note._count_dates()
    return observed_on(count).with_observations(Monitoring(*note._watcher).date_count)
