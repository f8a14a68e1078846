"""Choosing the paths and the steps, for legs that share their paths."""

import math
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np

from .._stage import untraced
from .._stage.platforms import on_accelerator
from .chunks import Job, Sums
from .errors import Errors, errors_of
from .legs import Leg
from .means import means_of, more_means
from .noise import LANES, MOST_PATHS
from .problem import MOST_STEPS

DEFAULT_PATHS, DEFAULT_STEPS = 2**16, 128
_FIRST_POINTS, _FIRST_STEPS = 256, 32
_FOR_BIAS = 0.35  # the share of a tolerance that the steps are chosen for
_SECONDS_PER_NORMAL = 3e-8  # on one core, with the coarse steps included
_MOST_SECONDS = 3600
_ACCELERATOR_GAIN = 100  # a rough guess, which only decides what is refused


class Found(NamedTuple):
    """With several legs, each array has a first axis for them."""

    price: Any
    means: Sums
    errors: Errors
    job: Job
    points: int
    steps: int

    def of_leg(self, place: int) -> "Found":
        price, means, errors = jax.tree.map(itemgetter(place), self[:3])
        return self._replace(price=price, means=means, errors=errors)


def _job(legs: list[Leg], steps: int, seed: int) -> Job:
    """Several legs are padded to a power of two, so that few sizes are compiled."""
    maturity, *dates = legs[0].times
    world = legs[0].group.world(maturity, dates, steps, seed)
    deals = _padded([leg.deal_in(world) for leg in legs])
    deal = deals[0] if len(legs) == 1 else jax.tree.map(lambda *x: np.stack(x), *deals)
    return Job(world, deal, np.zeros((), np.uint32), legs[0].has_bias)


def _padded(items: list) -> list:
    return items + items[-1:] * ((1 << (len(items) - 1).bit_length()) - len(items))


def _found(legs: list[Leg], job: Job, price: Any, means: Sums, points: int, steps: int) -> Found:
    still = untraced(job)
    scales: Any = (
        legs[0].scale if len(legs) == 1 else np.array(_padded([leg.scale for leg in legs]))
    )
    scales = abs(scales * still.deal.discounts[..., -1])
    return Found(price, means, errors_of(still, means, points, scales), job, points, steps)


def with_counts(legs: list[Leg], paths: int | None, steps: int | None, seed: int) -> Found:
    points = math.ceil((paths or DEFAULT_PATHS) / LANES)
    steps = steps or (DEFAULT_STEPS if legs[0].has_bias else 1)
    job = _job(legs, steps, seed)
    return _found(legs, job, *means_of(job, points), points, steps)


def _with_more_paths(legs: list[Leg], found: Found, points: int) -> Found:
    means = more_means(found.job, found.means, found.points, points)
    return _found(legs, found.job, means.fine.mean(-1), means, points, found.steps)


def within(legs: list[Leg], tol: float, seed: int) -> Found:
    """Add paths while the noise hides the bias or is too large, and steps while the bias is."""
    found = with_counts(legs, _FIRST_POINTS * LANES, _FIRST_STEPS if legs[0].has_bias else 1, seed)
    while tol < np.max(found.errors.total) < np.inf:
        _, noise, bias, doubt = found.errors
        sure = np.maximum(bias - 1.5 * doubt, 0)
        more_steps = np.max(sure) / (_FOR_BIAS * tol) if np.max(sure) > tol / 2 else 1
        left = tol - np.minimum(np.maximum(sure, bias - doubt / 2) / more_steps, 0.6 * tol)
        more_paths = float(np.max(noise / left)) ** 2
        _require_affordable(found, tol, more_paths, more_steps)
        if more_steps > 1:
            steps = (len(found.job.world.ends) - 1) * min(more_steps, 8)
            points = max(found.points // 2, _FIRST_POINTS)
            found = with_counts(
                legs, _rounded(points) * LANES, 2 ** math.ceil(math.log2(steps)), seed
            )
        else:
            # Sobol points often gain faster than the square root, so the count grows by stages.
            found = _with_more_paths(
                legs, found, _rounded(found.points * np.clip(more_paths, 1.2, 4))
            )
    return found


def _rounded(points: float) -> int:
    """Up to a number with three significant bits, which keeps Sobol points well balanced."""
    unit = max(2 ** (math.floor(math.log2(points)) - 2), 128)
    return unit * math.ceil(points / unit)


def _require_affordable(found: Found, tol: float, more_paths: float, more_steps: float) -> None:
    world = found.job.world
    paths, steps = found.points * LANES * max(more_paths, 1), (len(world.ends) - 1) * more_steps
    deals = found.job.deal.dates.size
    seconds = paths * (steps * world.factors + deals / 4) * _SECONDS_PER_NORMAL
    gain = jax.device_count() * _ACCELERATOR_GAIN if on_accelerator() else 1
    if seconds / gain <= _MOST_SECONDS and paths <= MOST_PATHS / 2 and steps <= MOST_STEPS / 2:
        return
    cost = f"{seconds / 3600:,.3g} hours" if seconds > 3600 else f"{seconds / 60:.0f} minutes"
    raise ValueError(
        f"tol={tol:g} would take about {paths:.2g} paths of {steps:,.0f} steps, or {cost} on one "
        f"core. With {found.points * LANES:,} paths the error is {np.max(found.errors.total):.2g}. "
        "Choose a larger tol, or give paths and steps"
    )
