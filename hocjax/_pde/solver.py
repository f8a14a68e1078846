"""One solve of one claim."""

from jax import Array

from .._market import Market
from .._models import Dynamics
from .claim import Claim
from .march import backward, transposed
from .march.course import course
from .method import Method
from .readout.outcome import Outcome


def solve(
    method: Method, claim: Claim, spot: Array | None, dynamics: Dynamics, market: Market, now: Array
) -> Outcome:
    """March backward, to price every spot. Or, given a `spot`, transposed, for every strike."""
    planned = course(method, dynamics, market, claim, now)
    values, effort = (
        backward.march(planned, now) if spot is None else transposed.march(planned, now, spot)
    )
    return Outcome(
        values=values,
        claim=planned.claim,
        frame=planned.frame,
        places=values.places(planned.shifts),
        variances=planned.y.nodes,
        sound=planned.sound,
        drift_strength=planned.drift_strength,
        width=planned.width,
        effort=effort,
        method=method,
    )
