"""A `Position`: its options' legs, in the market that has its delays, spread and currency."""

from collections.abc import Mapping

from .._contracts import Instrument, Quanto
from .._contracts.linear import Cash
from .._contracts.position import Position
from .._market import Market
from .._noun import elementwise
from .._pde.operator.quanto import Covariances
from .base import Leg, Resolution, explain_failure, has_two_running_numbers, legs_of, resolution_of
from .tracing import with_functions_traced


def discounting(option: Instrument, market: Market) -> Market:
    """The market whose rates the option's claims are solved with."""
    return option._discounting(market) if isinstance(option, Position) else market


def _covariances(quanto: Quanto) -> Covariances:
    for name, given in quanto._by_asset():
        if isinstance(given, Mapping):
            raise ValueError(f"Quanto: {name} may map names to numbers only for a Basket")
    correlations = quanto.correlation, quanto.variance_correlation
    with_spot, with_variance = (
        None if x is None else elementwise("multiply", x, quanto.fx_volatility)
        for x in correlations
    )
    assert with_spot is not None
    return Covariances(with_spot, with_variance)


@legs_of.register
def _legs(position: Position, market: Market, is_homogeneous: bool) -> list[Leg]:
    delayed, legs = position._discounting(market), []
    quanto = position.quanto and _covariances(position.quanto)
    for part in position._parts():
        size = position._size(part, market, delayed)
        for leg in legs_of(part.option, delayed, is_homogeneous):
            claim = leg.claim.replace(quanto=quanto)
            legs.append(Leg(claim, leg.unit, elementwise("multiply", leg.size, size)))
    return legs


@has_two_running_numbers.register
def _in_any_part(position: Position) -> bool:
    return any(has_two_running_numbers(part.option) for part in position._parts())


@resolution_of.register
def _resolution(position: Position) -> Resolution:
    """The finest of its options'. Cash is exact on any grid.

    A quanto's value is not smooth at zero variance, so only second order can be relied on.
    """
    options = [x.option for x in position._parts() if not isinstance(x.option, Cash)]
    each = [*map(resolution_of, options or [position.option])]
    *counts, in_space, in_time = zip(*each, strict=True)
    space_order = min(*in_space, 2 if position.quanto else 4)
    return Resolution._make([*map(max, counts), space_order, min(in_time)])


@with_functions_traced.register
def _traced(position: Position) -> Instrument:
    others = position.others and with_functions_traced(position.others)
    return position._with(option=with_functions_traced(position.option), others=others)


@explain_failure.register
def _explain(position: Position, market: Market) -> None:
    for part in position._parts():
        explain_failure(part.option, market)
