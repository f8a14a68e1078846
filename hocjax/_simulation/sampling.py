"""`sample_paths`: the paths themselves."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._display.progress import waiting
from .._market import Market
from .._models import Correlated, Model
from .._noun import AnyArray, as_arrays, increasing, is_traced, require_sequence, show
from .._stage import is_staging, stage
from .._stage.placement import on_one_device
from .._types import Times
from .chunks import points_from
from .group import Group, rules_of
from .noise import LANES, MOST_PATHS
from .paths import World, noises, paths_of
from .problem import counts, setting_of, whole_number
from .running import chunk_size, joined
from .search import DEFAULT_STEPS
from .timeline import place_of
from .validity import one_if_valid, unknown_slope


class Sample(NamedTuple):
    """Arrays with the shape (paths, times). For a `Correlated`, each maps names to such arrays."""

    spots: Any
    variances: Any  # the model's own, without any leverage


@stage(1, work="heavy")
def _sampled(size: int, job: tuple[World, AnyArray], first: Array) -> Sample:
    """With the axes (path, asset, time)."""
    world, times = job
    drawn, score = noises(world, points_from(first, size))
    paths, places = paths_of(world, drawn), place_of(times, world.ends)
    spots, variances = (
        jnp.moveaxis(x[:, places], -1, 0) for x in (paths.log_spots, paths.variances)
    )
    if score is not None:  # a path has no derivative by the intensity of its jumps
        spots += unknown_slope(score)[:, None, None]
    return Sample(
        jnp.exp(spots) * jnp.stack([x.spot for x in world.assets])[None, :, None], variances
    )


@waiting
@on_one_device
def sample_paths(
    model: Model | Correlated,
    market: Market | Mapping[str, Market],
    times: Times,
    *,
    paths: int,
    steps: int | None = None,
    seed: int = 0,
) -> Sample:
    """Spots and variances under the pricing measure, for payoffs and exposures of your own.

    The result is a pair `(spots, variances)`, each with the shape (paths, times). For a
    `Correlated`, each maps the assets' names to such arrays. A dividend on one of the times has
    been paid. The paths are spread more evenly than independent ones: for a standard error, compare
    the means of `spots[i::32]`, which are 32 independent samples.

    Derivatives are taken path by path, so they miss any jump in a payoff that you compute.

    Args:
        model, market, steps, seed: As for `simulate`. Each spot must be one number.
        times: One increasing list, in years or of dates.
        paths: How many. The first ones are the same whatever their number.

    Examples:
        >>> import hocjax as hj
        >>> spots, _ = hj.sample_paths(hj.BlackScholes(0.2), hj.Market(100), [0.5, 1], paths=4096)
        >>> spots.shape, f"{spots.mean():.0f}"
        ((4096, 2), '100')
    """
    setting = setting_of(model, market)
    count, (_, steps, seed) = whole_number("paths", paths, 1, MOST_PATHS), counts(None, steps, seed)
    for name, spot in setting.spots().items():
        if np.ndim(spot):
            raise ValueError(f"sample_paths: {name} must be one number, got {show(spot)}")
    years = as_arrays(setting.home._years_to("sample_paths", times))
    require_sequence("sample_paths: times", years)
    order = increasing("times", years)
    if years.ndim > 1 or not years.size or order.is_known_to_fail():
        raise ValueError(f"sample_paths: times must be one increasing list, got {show(times)}")
    validity = one_if_valid(setting.nouns(), [order, *rules_of(setting, list(setting.models))])
    group = Group.of(setting, list(setting.models))
    world = group.world(
        years[-1], [years[:-1]], steps or (1 if group.is_exact else DEFAULT_STEPS), seed
    )
    points = math.ceil(count / LANES)
    sample = joined(_sampled, (world, years), chunk_size(world, points), points)
    if not (is_traced((sample, validity)) or is_staging() or np.isfinite(sample).all()):
        raise RuntimeError(
            "the simulation failed: on some path the spot or the variance was not finite. Check "
            "any functions of your own, or give more steps"
        )

    def by_name(rows: AnyArray) -> Any:
        each = {name: validity * rows[:count, i] for i, name in enumerate(setting.models)}
        each = {name: jax.device_put(x) for name, x in each.items()}
        return each if setting.correlated else each.popitem()[1]

    return Sample(*map(by_name, sample))
