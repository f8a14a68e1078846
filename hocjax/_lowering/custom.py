"""A `Contract` with a backward `on_date`, which the PDE applies as it stands."""

import jax.numpy as jnp
import numpy as np

from .._claims.pointwise import Observation, Observed, Pointwise
from .._contracts import Contract
from .._market import Market
from .._noun import show
from .._pde.claim import Claim
from .base import Leg, Resolution, explain_failure, legs_of, resolution_of, unscaled_claim
from .terms import Terms


@unscaled_claim.register
def _claim(contract: Contract) -> Claim:
    terms, maturity = Terms.of(contract), contract._known_maturity()
    claim = Claim(maturity, Pointwise(terms), anchor=1.0)
    if not terms.count:
        return claim
    payoff = Observed(claim.payoff, terms, maturity)
    return claim.replace(payoff=payoff, events=(Observation(terms, maturity),))


@legs_of.register
def _legs(contract: Contract, market: Market, is_homogeneous: bool) -> list[Leg]:
    return [Leg(_claim(contract))]


def observed_on(count: int) -> Resolution:
    """For a value with kinks or jumps at fixed levels, on so many dates."""
    return Resolution(161, 41, 6, space_order=2.5).with_observations(count)


@resolution_of.register
def _resolution(contract: Contract) -> Resolution:
    return observed_on(contract._count_dates())


@explain_failure.register
def _explain(contract: Contract, market: Market) -> None:
    """Try the user's methods on a wide range of spots, and report a non-finite result."""
    distances = np.linspace(0, 4, 201) ** 2
    spots = np.median(market.spot) * np.exp(np.append(distances, -distances).reshape(2, -1).T)
    spots, terms = jnp.asarray(spots.ravel()), Terms.of(contract._one_option(np.median))
    values = terms.payoff(spots)
    results = [("its payoff", values)]
    for i in range(terms.count):
        results.append((f"on_date, for date {i},", terms.on_date(jnp.int32(i), spots, values)))
    for what, each in results:
        if (bad := ~np.isfinite(each).all(axis=0)).any():
            got, spot = each[:, bad.argmax()].squeeze(), spots[bad.argmax()]
            raise ValueError(
                f"{type(contract).__name__}: {what} must be finite, not NaN, at every spot above "
                f"zero, got {show(got)} at {spot:.6g}"
            )
