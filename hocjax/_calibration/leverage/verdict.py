"""What there is to say about a fitted leverage."""

import numpy as np

from ..._quotes import Quotes
from ..loss import spreads
from .smile import Smile

_REACHED = 2.5e-3  # in volatility, beyond half the spread
_NAMED = 8  # quotes that a message lists
_WILD = 6  # times the usual leverage, or that fraction of it


def unreached(quotes: Quotes, misfits: np.ndarray) -> list[str]:
    excess = np.abs(misfits) - np.nan_to_num(spreads(quotes) / 2)
    missed = np.flatnonzero(excess > _REACHED)
    if not len(missed):
        return []
    worst = missed[np.argsort(-excess[missed], kind="stable")][:_NAMED]
    named = "; ".join(
        f"quote {i}, strike {quotes.strike[i]:.7g} at maturity {quotes.maturity[i]:.4g}, "
        f"by {100 * misfits[i]:+.2f}"
        for i in worst
    )
    more = f"; and {len(missed) - len(worst):,} more in .residuals" * (len(missed) > len(worst))
    return [
        f"It could not reach {len(missed):,} of the {len(quotes):,} quotes to within "
        f"{100 * _REACHED:g} points of their spread: {named}{more}. Such quotes are noisy, or have "
        "calendar or butterfly arbitrage, and the leverage passes smoothly between them."
    ]


def thin(smiles: list[Smile]) -> list[str]:
    lines = []
    if len(smiles) == 1:
        lines.append("With one expiry, the leverage is the same at all times.")
    if few := [f"{smile.maturity:.4g}" for smile in smiles if len(set(smile.strikes)) < 5]:
        lines.append(
            f"At the maturities {', '.join(few[:_NAMED])}{'…' * (len(few) > _NAMED)} there are "
            "fewer than five strikes, so smoothness sets most of the leverage's shape."
        )
    return lines


def wild(smiles: list[Smile], logs: np.ndarray) -> list[str]:
    distance = np.abs(logs - np.clip(np.median(logs), -0.7, 0.7))
    if distance.max() < np.log(_WILD):
        return []
    j, k = np.unravel_index(distance.argmax(), logs.shape)
    return [
        f"The leverage is wild: it is {np.exp(logs[j, k]):.2g} at the spot "
        f"{smiles[j].knots[k]:.5g} before the maturity {smiles[j].maturity:.4g}. Look for "
        "arbitrage in the quotes there, fit the model to them first, or lower the mixing."
    ]
