"""Diagnostics of a fit: standard errors, and parameters that are on a bound or not identified."""

from typing import NamedTuple

import numpy as np

from .search import Objective, Point

# The least error assumed in a quoted volatility, so that even a perfect fit can have parameters
# that are not identified.
_QUOTE_NOISE = 1e-3
# A parameter this near a bound is on it. The distance is in the optimiser's coordinates, or a share
# of the range between the bounds if that is less than 1.
_ON_BOUND = 5e-3
_NO_INFORMATION = 1e3  # a larger standard error of a coordinate is reported as infinite
# The rmse is absurd if it exceeds both this share of the median quoted volatility and one
# volatility point.
_ABSURD_SHARE, _ABSURD_LEAST = 0.3, 0.01


class Diagnosis(NamedTuple):
    standard_errors: dict[str, float]
    on_bound: dict[str, float]  # the bound that each one is on
    unidentified: tuple[str, ...]


def diagnose(objective: Objective, point: Point) -> Diagnosis:
    """Standard errors, and the parameters that are on a bound or not identified.

    The standard errors are the square roots of the diagonal of s² (JᵀWJ)⁻¹, for the Jacobian J, the
    weights W and the residual variance s². They ignore the bounds and the penalties. A parameter is
    not identified if the standard error of its coordinate exceeds 1.
    """
    space, roots = objective.space, np.sqrt(objective.weights)
    _, singular, directions = np.linalg.svd(roots[:, None] * point.jacobian, full_matrices=False)
    per_noise = np.linalg.norm(directions / np.maximum(singular, 1e-10)[:, None], axis=0)
    spare = int(np.count_nonzero(roots)) - len(point.at)
    noise = np.linalg.norm(roots * (point.volatility - objective.target)) / np.sqrt(max(spare, 1))
    known = (per_noise * _QUOTE_NOISE < _NO_INFORMATION) & (spare > 0)
    errors = np.where(known, noise * per_noise * space.slopes(point.at), np.inf)
    loose = max(noise, _QUOTE_NOISE) * per_noise > 1

    low, high = space.box
    near = np.minimum(point.at - low, high - point.at) < _ON_BOUND * np.minimum(high - low, 1)
    sides = (point.at > (low + high) / 2).tolist()
    labels = list(space.bounds)
    return Diagnosis(
        dict(zip(labels, errors.tolist(), strict=True)),
        {label: space.bounds[label][sides[i]] for i, label in enumerate(labels) if near[i]},
        tuple(label for i, label in enumerate(labels) if loose[i]),
    )


def absurd_error(volatility: np.ndarray, target: np.ndarray, weights: np.ndarray) -> str | None:
    """A message if the fit is too far from the quotes to be of use, even at a minimum."""
    error = np.sqrt(np.average((volatility - target) ** 2, weights=weights))
    level = np.median(target[weights > 0])
    if error <= max(_ABSURD_SHARE * level, _ABSURD_LEAST):
        return None
    return (
        f"The error is absurd: {100 * error:.1f} volatility points, on quotes near "
        f"{100 * level:.1f}%. Print the quotes and check how they were read: calls and puts, "
        "units, the spot and the dates. If they are right, free any fixed or bounded parameters."
    )


def remarks(diagnosis: Diagnosis, expiries: int, unresolved: int) -> list[str]:
    """Warnings for the fit's message. `unresolved` counts the quotes below the time-value floor."""
    lines = []
    if diagnosis.on_bound:
        listed = ", ".join(f"{label} at {bound:g}" for label, bound in diagnosis.on_bound.items())
        lines.append(f"On a bound: {listed}. The bound set that value, and the quotes did not.")
    if diagnosis.unidentified:
        remedy = "add expiries" if expiries == 1 else "add strikes and expiries"
        lines.append(
            f"Not identified: {', '.join(diagnosis.unidentified)}. Very different values fit "
            f"about as well: fix some parameters, or {remedy}."
        )
    if unresolved:
        lines.append(
            f"For {unresolved:,} of the quotes the market's or the model's time value is too small "
            "to resolve. Their residuals are differences in price over vega, and understate the "
            "differences in volatility."
        )
    return lines
