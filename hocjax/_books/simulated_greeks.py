"""The Greeks of a simulated trade, for each of its underlyings."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._calibration.response import Response
from .sensitivities import Sensitivities, require_finite
from .simulated import Counts, Inputs, Simulated

SEEDS = 4  # the paths are divided among so many, whose spread shows the Greeks' noise
_LONGEST_STEP = 0.01  # of a spot, for gamma
_STEP_PER_ROOT_YEAR = 0.05


class SimulatedGreeks(NamedTuple):
    """Multiplied by the trade's quantity. Each array has a first axis for the seeds.

    Its value, error and theta are given to its first underlying.
    """

    by_underlying: dict[str, Sensitivities]
    gradients: dict[str, np.ndarray]  # with respect to the fitted parameters
    correlation: np.ndarray


def _gamma(
    trade: Simulated, name: str, inputs: Inputs, today: Inputs, counts: Counts, seed: int
) -> np.ndarray:
    """The difference of two deltas, on the same random numbers."""
    share = _STEP_PER_ROOT_YEAR * float(trade.contract.maturity) ** 0.5
    step = float(np.clip(share, _LONGEST_STEP / 10, _LONGEST_STEP)) * inputs.spots[name]

    def delta(side: int) -> np.ndarray:
        moved = inputs._replace(spots=inputs.spots | {name: inputs.spots[name] + side * step})
        return (trade.gradient(moved, counts, seed) if side else today).spots[name]

    low, high = trade.sides({name: step})
    return (delta(high) - delta(low)) / ((high - low) * step)


def simulated_greeks(
    trade: Simulated, responses: Mapping[str, Response], tol: float
) -> SimulatedGreeks:
    trade = trade.settled()
    found, counts = trade.sized(tol)
    counts = counts.for_greeks()
    counts = counts._replace(paths=counts.paths // SEEDS)
    inputs = trade.inputs({name: responses[name].fitted for name in trade.fits})

    def of_underlying(name: str, slopes: Inputs, seed: int) -> Sensitivities:
        own = dict.fromkeys(Sensitivities._fields, np.zeros(()))
        own |= {"rho": slopes.rates[name].sum(), "yield_rho": slopes.yields[name].sum()}
        if name == next(iter(trade.fits)):
            error = np.sign(trade.quantity) * np.asarray(found.error)
            own |= {"value": np.asarray(found.price), "error": error, "theta": slopes.time}
        if name in trade.fits:
            response, by_fitted = responses[name], slopes.fitted[name]
            own["delta"] = slopes.spots[name]
            own["sticky_delta"] = slopes.spots[name] + by_fitted @ response.by_spot
            own["gamma"] = _gamma(trade, name, inputs, slopes, counts, seed)
            own["vega"] = by_fitted @ response.by_quotes.sum(axis=1)
        return Sensitivities(**own)

    def in_money(rows: list) -> np.ndarray:
        return np.array(rows) * np.asarray(trade.quantity) + 0.0  # never −0

    each = [trade.gradient(inputs, counts, seed) for seed in range(SEEDS)]
    by_underlying = {
        name: Sensitivities(*in_money([of_underlying(name, x, i) for i, x in enumerate(each)]).T)
        for name in trade.markets
    }
    gradients = {name: in_money([x.fitted[name] for x in each]) for name in trade.fits}
    correlation = in_money([x.correlation for x in each])
    require_finite(*by_underlying.values(), *gradients.values())
    return SimulatedGreeks(by_underlying, gradients, correlation)
