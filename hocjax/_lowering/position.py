"""A `Position`: the legs of each of its options, in the market that has its delays and spread."""

from .._contracts import Instrument
from .._contracts.linear import Cash
from .._contracts.position import Position
from .._market import Market
from .._noun import elementwise
from .base import Leg, Resolution, explain_failure, legs_of, resolution_of
from .tracing import with_functions_traced


def discounting(option: Instrument, market: Market) -> Market:
    """The market whose rates the option's claims are solved with."""
    return option._discounting(market) if isinstance(option, Position) else market


@legs_of.register
def _legs(position: Position, market: Market, is_homogeneous: bool) -> list[Leg]:
    delayed, legs = position._discounting(market), []
    for part in position._parts():
        size = position._size(part, market, delayed)
        for leg in legs_of(part.option, delayed, is_homogeneous):
            legs.append(leg._replace(size=elementwise("multiply", leg.size, size)))
    return legs


@resolution_of.register
def _resolution(position: Position) -> Resolution:
    """The finest of its options'. Cash is exact on any grid."""
    options = [x.option for x in position._parts() if not isinstance(x.option, Cash)]
    each = [*map(resolution_of, options or [position.option])]
    *counts, in_space, in_time = zip(*each, strict=True)
    return Resolution._make([*map(max, counts), min(in_space), min(in_time)])


@with_functions_traced.register
def _traced(position: Position) -> Instrument:
    others = position.others and with_functions_traced(position.others)
    return position._with(option=with_functions_traced(position.option), others=others)


@explain_failure.register
def _explain(position: Position, market: Market) -> None:
    for part in position._parts():
        explain_failure(part.option, market)
