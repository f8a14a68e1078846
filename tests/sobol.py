"""Exact paths from Sobol points, for a `cases.Case` whose variance has no noise.

The spot is then lognormal from one date to the next, so there is no error from time steps. The
first points of each Sobol vector go to the paths' principal components, which matter most.
"""

import itertools

import numpy as np
from cases import STYLES
from scipy.integrate import quad
from scipy.special import ndtri
from scipy.stats import qmc

BATCHES = 8  # each is scrambled on its own, so that their spread gives the standard error


def can_price(case):
    is_lognormal = not (case.xi or any(case.jumps) or case.skews)
    return is_lognormal and STYLES[case.style].on_path is not None


def _shocks(variances, power, seed):
    """The Brownian part of ln S's move in each period, as (periods, paths)."""
    totals = np.cumsum(variances)
    sizes, shapes = np.linalg.eigh(np.minimum.outer(totals, totals))
    components = (shapes * np.sqrt(np.maximum(sizes, 0)))[:, ::-1]
    points = qmc.Sobol(len(totals), seed=seed, bits=52).random_base2(power)
    return np.diff(components @ ndtri(points).T, axis=0, prepend=0)


def fixings(case, power, seed):
    """The spots on the case's dates, as (dates, 2^power)."""
    times = case.calendar
    variances = np.diff([case.integrated_variance(time) for time in times])
    drifts = np.diff([case.growth(time) for time in times]) - variances / 2
    if case.quanto:
        roots = (
            quad(lambda t: case.variance_at(t) ** 0.5, *x)[0] for x in itertools.pairwise(times)
        )
        drifts -= case.covariances[0] * np.array([*roots])
    spots = {0.0: np.full(2**power, case.spot)}
    moves = np.exp(drifts[:, None] + _shocks(variances, power, seed))
    for start, end, move in zip(times[:-1], times[1:], moves, strict=True):
        spots[end] = np.maximum(spots[start] * move - dict(case.dividends).get(end, 0.0), 1e-9)
    return np.array([spots[time] for time in case.dates])


def price(case, power=16):
    """The price from `BATCHES` × 2^power paths, and four standard errors as its doubt."""
    style = STYLES[case.style]
    means = [style.on_path(case, fixings(case, power, seed)).mean() for seed in range(BATCHES)]
    values = style.notional * case.discount(case.maturity) * np.array(means)
    return values.mean(), 4 * values.std(ddof=1) / BATCHES**0.5
