"""The warnings in a leverage fit's message. A check returns its lines, or none if it passes."""

import numpy as np

from ..._models import Model
from ..._quotes import Quotes
from ..._quotes.report import quote_name
from ..loss import spreads
from .smile import Smile

_REACHED = 2.5e-3  # a quote is missed if its residual exceeds half its spread by this volatility
_NAMED = 8  # quotes that a message lists
_WILD = 6  # a leverage is wild beyond this factor above or below its typical value
_WORSE, _WORSE_SHARE = 1e-4, 0.02  # a rise in the rmse counts if it is more than both of these
# An expiry is short below this many years, and its leverage is steep above this multiple of its
# value at the forward.
_SHORT, _STEEP = 0.25, 2.5


def unreached(quotes: Quotes, misfits: np.ndarray) -> list[str]:
    excess = np.abs(misfits) - np.nan_to_num(spreads(quotes) / 2)
    missed = np.flatnonzero(excess > _REACHED)
    if not len(missed):
        return []
    worst = missed[np.argsort(-excess[missed], kind="stable")][:_NAMED]
    named = "; ".join(f"{quote_name(quotes, i)}, by {100 * misfits[i]:+.2f}" for i in worst)
    more = f"; and {len(missed) - len(worst):,} more" * (len(missed) > len(worst))
    return [
        f"It could not reach {len(missed):,} of the {len(quotes):,} quotes to within "
        f"{100 * _REACHED:g} points of their spread: {named}{more}. Such quotes are noisy, or have "
        "calendar or butterfly arbitrage, and the leverage passes smoothly between them."
    ]


def thin(smiles: list[Smile]) -> list[str]:
    lines = []
    if len(smiles) == 1:
        lines.append("With one expiry, the leverage is the same at all times.")
    if few := [smile.name for smile in smiles if len(set(smile.strikes)) < 5]:
        lines.append(
            f"For the expiries of {', '.join(few[:_NAMED])}{'…' * (len(few) > _NAMED)} there are "
            "fewer than five strikes, so smoothness sets most of the leverage's shape."
        )
    return lines


def _extremes(smiles: list[Smile], logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spots where each expiry's L is smallest and largest, and L there: (expiries, 2) each."""
    found = [smile.row.extremes(each) for smile, each in zip(smiles, logs, strict=True)]
    spots, values = zip(*found, strict=True)
    return np.array(spots), np.array(values)


def span(smiles: list[Smile], logs: np.ndarray) -> str:
    values = _extremes(smiles, logs)[1]
    return f"The leverage runs from {values.min():.2f} to {values.max():.2f}."


def wild(smiles: list[Smile], logs: np.ndarray) -> list[str]:
    spots, values = _extremes(smiles, logs)
    distance = np.abs(np.log(values) - np.clip(np.median(logs), -0.7, 0.7))
    if distance.max() < np.log(_WILD):
        return []
    j, k = np.unravel_index(distance.argmax(), distance.shape)
    return [
        f"The leverage is wild: it is {values[j, k]:.2g} at the spot "
        f"{spots[j, k]:.5g} before the expiry of {smiles[j].name}. Look for "
        "arbitrage in the quotes there, fit the model to them first, or lower the mixing."
    ]


def worse_than_base(rmse: float, base_rmse: float) -> list[str]:
    if not rmse > base_rmse + max(_WORSE, _WORSE_SHARE * base_rmse):
        return []
    return [
        f"It fits worse than the model did without a leverage: the rmse is {100 * rmse:.3f} "
        f"volatility points, and was {100 * base_rmse:.3f}. Use the model alone, or a mixing "
        "nearer to 1. If the quotes are noisy, note that the leverage follows those with tight "
        "spreads, while the rmse counts all alike."
    ]


def calls_for_jumps(model: Model, smiles: list[Smile], logs: np.ndarray) -> list[str]:
    """A diffusion can give a short expiry fat tails only by a leverage that soars in the wings."""
    steep = []
    for smile, each, spots, values in zip(smiles, logs, *_extremes(smiles, logs), strict=True):
        rise = values[1] / np.exp(np.interp(smile.forward, smile.row.knots, each))
        if smile.maturity < _SHORT and rise > _STEEP:
            steep.append((rise, smile.name, spots[1]))
    if not steep or model._dynamics().jumps:
        return []
    rise, expiry, spot = max(steep)
    return [
        f"The short expiries call for jumps: before the expiry of {expiry} the leverage at "
        f"the spot {spot:.5g} is {rise:.1f} times that at the forward. It stands in for jumps "
        "there, so gamma and the volatility change sharply with the spot. Fit a model with jumps, "
        "such as Bates, beneath the leverage, or leave those expiries out."
    ]
