"""The terms of a simulated trade. Each is summed over its assets."""

from collections.abc import Mapping

import numpy as np

from ..sensitivities import Direction, require_finite
from ..simulated import Counts, Inputs, Simulated
from .moves import Moves
from .terms import Expansion


def _along(slopes: Inputs, changes: Mapping[str, Direction]) -> float:
    """The change in the price from these changes of the assets' fits and curves."""
    return sum(
        np.sum(slopes.fitted.get(name, 0.0) * change.fitted)
        + np.sum(slopes.rates[name] * change.rate)
        + np.sum(slopes.yields[name] * change.dividend_yield)
        for name, change in changes.items()
    )


def _curvature(
    trade: Simulated, inputs: Inputs, today: Inputs, own: Mapping[str, Expansion], counts: Counts
) -> float:
    """The second derivative along the move of all the spots, so it includes the cross-gammas."""
    if not (moving := {name: each for name, each in own.items() if each.moves.spot}):
        return 0.0
    share = min(each.step / abs(each.moves.spot) for each in moving.values())
    steps = {name: share * each.moves.spot for name, each in moving.items()}

    def slope(side: int) -> float:
        fits = {name: each.fitted_at(side * steps[name]) for name, each in moving.items()}
        moved = inputs._replace(
            spots=inputs.spots | {name: inputs.spots[name] + side * x for name, x in steps.items()},
            fitted=inputs.fitted | {name: fitted for name, (fitted, _) in fits.items()},
        )
        found = trade.gradient(moved, counts) if side else today
        return sum(
            (found.spots[name] + found.fitted[name] @ by_spot) * moving[name].moves.spot
            for name, (_, by_spot) in fits.items()
        )

    low, high = trade.sides(steps)
    return (slope(high) - slope(low)) / ((high - low) * share)


def simulated_terms(
    trade: Simulated,
    expansions: Mapping[str, Expansion],
    moves: Mapping[str, Moves],
    counts: Counts,
) -> np.ndarray:
    """`TERMS`, multiplied by the trade's quantity."""
    trade = trade._replace(markets={name: moves[name].market for name in trade.markets})
    own = {name: expansions[name] for name in trade.fits}
    inputs = trade.inputs({name: each.response.fitted for name, each in own.items()})
    slopes = trade.gradient(inputs, counts)
    by_time, by_spot, by_quotes, by_rate, by_yield = (
        _along(slopes, dict(zip(own, changes, strict=True)))
        for changes in zip(*(each.changes for each in own.values()), strict=True)
    )
    only_discounting = {k: Direction(rate=moves[k].rate) for k in trade.markets if k not in own}
    terms = (
        by_time + slopes.time * next(iter(moves.values())).elapsed,
        by_spot + sum(slopes.spots[name] * moves[name].spot for name in own),
        _curvature(trade, inputs, slopes, own, counts) / 2,
        by_quotes,
        by_rate + by_yield + _along(slopes, only_discounting),
    )
    require_finite(terms)
    return np.array(terms) * np.asarray(trade.quantity) + 0.0  # never −0
