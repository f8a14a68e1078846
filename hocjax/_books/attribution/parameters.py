"""Whether the later fit is the earlier one redone, or has other parameters of its own."""

import jax
import numpy as np

from ..._calibration import Fit
from ..._calibration.parameters import labelled


def _are_equal(first: object, second: object) -> bool:
    (ours, structure), (theirs, other) = map(jax.tree.flatten, (first, second))
    return structure == other and all(map(np.array_equal, ours, theirs))  # type: ignore[operator]


def is_known_to_be_redone(before: Fit, after: Fit) -> bool:
    """Whether that is plain without fitting: only a leverage has changed, or nothing has."""
    if before._is_of_leverage and after._is_of_leverage:
        return _are_equal(before.model.model, after.model.model)

    def state(fit: Fit) -> tuple[object, ...]:
        quotes = fit.quotes
        return fit.model, quotes.market, quotes.strike, quotes.maturity, quotes.implied_volatility

    return _are_equal(state(before), state(after))


def note_on_parameters(before: Fit, after: Fit) -> list[str]:
    if (was := before._subject()) != (now := after._subject()):
        return [f"The model changed. Before: {was}. After: {now}."]
    old, new = labelled(before.model), labelled(after.model)
    moved = [f"{x} from {old[x]:.4g} to {new[x]:.4g}" for x in old if new.get(x, old[x]) != old[x]]
    return [f"Parameters that changed: {', '.join(moved)}."] * bool(moved)
