"""The quotes' volatilities as `price` gives them, on its default grid."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..._models import Model
from ..._quotes import Quotes
from ..loss import Options, american_volatility, european_volatility
from ..progress import Progress
from .smile import Smile

_BLOCK = 64  # smiles are padded to a multiple of this, so that they share compiled code
_PILLARS = 4  # Americans that are solved for each kind at each expiry


def _padded(options: Options, indices: np.ndarray) -> Options:
    padded = options.take(np.resize(indices, -(-len(indices) // _BLOCK) * _BLOCK))
    return padded._replace(maturity=padded.maturity[0])


def european(model: Model, quotes: Quotes, smiles: list[Smile], progress: Progress) -> np.ndarray:
    """One solve for each expiry."""
    options, found = Options.of(quotes, model), np.empty(len(quotes))
    for smile in progress.watch("repricing", smiles):
        volatility = european_volatility(model, _padded(options, smile.indices), None)
        found[smile.indices] = volatility[: len(smile.indices)]
    return found


def _pillars(strikes: np.ndarray, is_call: bool) -> np.ndarray:
    """Indices of a few strikes. They are closest where exercise is nearest."""
    distinct, first = np.unique(strikes, return_index=True)
    if len(distinct) <= _PILLARS + 1:
        return first
    shares = np.linspace(0, 1, _PILLARS) ** 1.6
    wanted = distinct[0] + np.ptp(distinct) * (shares if is_call else 1 - shares)
    return first[np.unique(np.abs(distinct[:, None] - wanted).argmin(axis=0))]


def early_exercise(
    model: Model, quotes: Quotes, smiles: list[Smile], plain: np.ndarray, progress: Progress
) -> np.ndarray:
    """The ratio of each quote's American volatility to `plain`, its European one.

    Under a leverage each American strike is a solve, so the ratio is interpolated between a few.
    """
    options, ratios = Options.of(quotes, model), np.ones(len(quotes))
    for smile in progress.watch("pricing early exercise", smiles):
        for kind in ("call", "put"):
            own = smile.indices[quotes.kind[smile.indices] == kind]
            if not len(own):
                continue
            # In the money the ratio bends sharply, so every quote there is solved.
            inside = (quotes.strike[own] - quotes.forward[own]) * (-1) ** (kind == "call") > 0
            some = own[~inside][_pillars(quotes.strike[own[~inside]], kind == "call")]
            solved = np.append(some, own[inside])
            padded = _padded(options, solved)
            found = american_volatility(model, quotes.market, kind, padded, None)[: len(solved)]
            ratios[solved] = np.where(plain[solved] > 0, found / plain[solved], 1)
            if len(some) > 1:
                between = PchipInterpolator(quotes.strike[some], ratios[some])
                ratios[own[~inside]] = between(quotes.strike[own[~inside]])
    return ratios
