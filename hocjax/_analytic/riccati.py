"""Heston's moments: ln E[(S/F)^w] = A + B v0, for complex w.

In the time to maturity, A' = κθB and B' = ξ²B²/2 − βB − a/2, with β = κ − ρξw and a = w(1 − w).
Both are solved in the form with exp(−Dt), D² = β² + ξ²a, arranged so that nothing divides by ξ.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._models import Model, Piecewise

_SHORT = 0.1  # (|β| + |D|) t below which a power series in t takes over from the closed form
_SERIES_TERMS = 9


class HestonPeriods(NamedTuple):
    """Heston's parameters in each period between breaks. Periods after maturity have length 0."""

    length: Array
    kappa: Array
    theta: Array
    xi: Array
    rho: Array


def periods_of(model: Model, maturity: Array) -> HestonPeriods:
    breaks = jnp.concatenate([jnp.zeros(0), *model._breaks()])
    order = jnp.argsort(breaks) if breaks.size else jnp.zeros(0, int)
    starts = jnp.pad(breaks[order], (1, 0))
    ends = jnp.append(breaks[order], maturity)
    length = jnp.where(maturity > starts, jnp.where(maturity > ends, ends, maturity) - starts, 0)
    # A period's values are found by counting the breaks before it. Comparing times would mix up the
    # derivatives with respect to two breaks that coincide.
    values, first = {}, 0
    for name, piecewise in model._pieces().items():
        last = first + piecewise.times.size
        passed = jnp.cumsum((order >= first) & (order < last))
        values[name], first = piecewise.values[jnp.pad(passed, (1, 0))], last
    for name in HestonPeriods._fields[1:]:
        if not isinstance(value := getattr(model, name), Piecewise):
            values[name] = jnp.broadcast_to(value, length.shape)
    return HestonPeriods(length, **values)


def as_complex(x: Array) -> Array:
    return lax.complex(x, jnp.zeros_like(x))


def _size(z: Array) -> Array:
    """A cheap norm, for choosing between formulas."""
    return abs(z.real) + abs(z.imag)


def _log1p_ratio(z: Array, turns: Array) -> Array:
    """ln(1 + z) / z, on the branch that lies `turns` above the principal one."""
    small = (_size(z) < 0.01) & (turns == 0)
    near, far = jnp.where(small, z, 0), jnp.where(small, 1, z)
    series = jnp.zeros_like(z)
    for n in range(8, 0, -1):
        series = 1 / n - near * series
    return jnp.where(small, series, (jnp.log1p(far) + 2j * jnp.pi * as_complex(turns)) / far)


def _turns(c: Array, d: Array, length: Array, end: Array) -> Array:
    """The winding number about 0 of y(t) = 1 + c (1 − exp(−dt)) / d, from t = 0 to `length`.

    It selects the continuous branch of ln y at `end`, which is y(length). y is a constant plus a
    shrinking spiral. The spiral is the larger term up to some time, and the constant after it. In
    each of the two stretches, the argument of y is within a right angle of the larger term's.
    """
    time = jnp.log(abs(c) / abs(c + d)) / d.real
    time = jnp.where(time > 0, jnp.minimum(time, length), 0)
    middle = 1 + c * (1 - jnp.exp(-d * as_complex(time))) / d
    spin = -d.imag * time
    first = spin + jnp.angle(middle * jnp.exp(-1j * as_complex(spin)))
    return jnp.round((first + jnp.angle(end / middle) - jnp.angle(end)) / (2 * jnp.pi))


def _series(b: Array, a: Array, beta: Array, xi2: Array, t: Array) -> tuple[Array, Array]:
    """p(t) and p'(t) by power series, for p'' + βp' − ξ²ap/4 = −a/2, p(0) = 0 and p'(0) = b."""
    damping, stiffness = beta * t, xi2 * a * t * t / 4
    previous, term = b, -(a * t / 2 + damping * b) / 2
    mean, slope = previous + term, previous + 2 * term
    for n in range(3, _SERIES_TERMS + 1):
        previous, term = term, (stiffness * previous * (1 / (n - 1)) - damping * term) * (1 / n)
        mean, slope = mean + term, slope + n * term
    return mean * t, slope


def solve_period(
    period: HestonPeriods, w: Array, b: Array, *, alone: bool
) -> tuple[Array, Array, Array]:
    """Solve the Riccati equations backwards over one period, starting from B = b.

    Returns the increase in A, the new B, and whether the moment is still finite, which has a
    meaning only for real w. `alone` says that this is the only period, so that b = 0.

    The substitution B = root + p'/y, with y = 1 − ξ²p/2, makes the equation for p linear. `root` is
    the limit of B at long times, or zero where the power series is used.
    """
    t, kappa, theta, xi, rho = map(as_complex, period)
    a, beta, xi2 = w * (1 - w), kappa - rho * xi * w, xi * xi
    # Expanded, since the terms in w² cancel as |ρ| goes to 1.
    d2 = kappa * kappa + xi * w * (xi - 2 * kappa * rho - xi * (1 - rho) * (1 + rho) * w)
    short = (_size(beta) + jnp.sqrt(_size(d2))) * period.length < _SHORT

    # Without these barriers XLA copies the complex functions into every later kernel, and takes
    # twice as long to compile.
    d = lax.optimization_barrier(jnp.sqrt(jnp.where(short, 1, d2)))
    aligned = short | (_size(beta + d) >= _size(beta - d))
    root = jnp.where(aligned, -a, beta - d) / jnp.where(aligned, jnp.where(short, 1, beta + d), xi2)
    root = jnp.where(short, 0, root)
    decayed = -jnp.expm1(-d * t)
    p, slope = _series(b, a, beta, xi2, jnp.where(short, t, 0))
    root, decayed, p, slope = lax.optimization_barrier((root, decayed, p, slope))
    p = jnp.where(short, p, (b - root) * decayed / d)
    slope = jnp.where(short, slope, (b - root) * (1 - decayed))

    z = -xi2 * p / 2
    turns = jnp.zeros_like(z.real)
    if not alone:  # from B = 0, this form keeps to the logarithm's principal branch
        turns = _turns(*lax.stop_gradient((xi2 * (root - b) / 2, d, period.length, 1 + z)))
    gain = kappa * theta * (root * t + p * _log1p_ratio(z, jnp.where(short, 0, turns)))
    phase = jnp.where(short, 0, d.imag * period.length / 2)
    finite = (abs(phase) < jnp.pi) & ((1 + z.real) * jnp.cos(phase) > z.imag * jnp.sin(phase))
    return gain, root + slope / (1 + z), finite


def log_moment(v0: Array, periods: HestonPeriods, w: Array) -> tuple[Array, Array]:
    """ln E[(S/F)^w], continued analytically, and for real w whether that moment is finite."""
    alone = periods.length.size == 1

    def step(state: tuple[Array, ...], period: HestonPeriods) -> tuple[tuple[Array, ...], None]:
        a, b, finite = state
        gain, b, still_finite = solve_period(period, w, b, alone=alone)
        return (a + gain, b, finite & still_finite), None

    state: tuple[Array, ...] = (jnp.zeros_like(w), jnp.zeros_like(w), jnp.ones(w.shape, bool))
    if alone:
        state, _ = step(state, jax.tree.map(jnp.squeeze, periods))
    else:
        state, _ = lax.scan(step, state, periods, reverse=True)
    a, b, finite = state
    return a + b * as_complex(v0), finite


def expected_variance(v0: Array, periods: HestonPeriods) -> Array:
    """E ∫ v dt up to the maturity."""

    def step(v: Array, period: HestonPeriods) -> tuple[Array, Array]:
        x = period.kappa * period.length
        forgotten = jnp.where(x < 1e-3, x / 2, 1 + jnp.expm1(-x) / x)
        mean = v + (period.theta - v) * forgotten
        return v - (period.theta - v) * jnp.expm1(-x), mean * period.length

    return lax.scan(step, v0, periods)[1].sum()
