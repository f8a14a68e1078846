"""Target redemption forwards, with layers along the sum of the gains."""

import jax.numpy as jnp

from .._claims.fixings import FixingRules, LayeredFixings
from .._claims.layers import Layers, Reach
from .._contracts import TargetForward
from .._market import Market
from .._pde.mesh.sketch import Cluster
from .base import Leg, Resolution, dates_to_resolve, legs_of, resolution_of
from .path import claim_of
from .reduction import Reduction


class _InLayers(TargetForward, Reduction):
    """The contract's own rules. The top layer stands for a sum just below the target."""

    def layers(self, rules: FixingRules, count: int, reach: Reach) -> Layers:
        """Concentrated at the target, near which the value varies on the scale of one gain."""
        gain = self._gain(reach.centre) + reach.centre * reach.width
        near = jnp.minimum(self._room, 2 * gain)
        return Layers.spanning(count, 0.0, self._room, [Cluster(self._room, near, 1.0)])


@legs_of.register
def _legs(option: TargetForward, market: Market, is_homogeneous: bool) -> list[Leg]:
    # Unless the last gain is cut to fit, the value steps wherever one fixing fewer would reach
    # the target. A step needs more layers than a kink.
    each = 10 if option.last == "part" else 4
    return [Leg(claim_of(_InLayers.of(option), LayeredFixings, spots_per_layer=each))]


@resolution_of.register
def _resolution(option: TargetForward) -> Resolution:
    return Resolution(161, 33, 6, space_order=2.5).with_observations(dates_to_resolve(option.times))
