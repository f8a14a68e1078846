"""An option on a weighted geometric mean of fixings, under Heston's model.

The mean's logarithm is a weighted sum of the periods' returns, so its moments follow from Heston's
equations with another exponent in each period. The price is Lewis's integral, taken as a difference
from Black's formula with the same first moments.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr

from .riccati import HestonPeriods, as_complex, solve_period

_NODES, _REACH = 96, 60.0  # of the integral, and how far it goes in inverse deviations


def _log_moments(v0: Array, periods: HestonPeriods, shares: Array, w: Array) -> Array:
    def step(state: tuple[Array, Array], given: tuple) -> tuple[tuple[Array, Array], None]:
        gain, b, _ = solve_period(given[0], as_complex(given[1]) * w, state[1], alone=False)
        return (state[0] + gain, b), None

    a, b = lax.scan(step, (0 * w, 0 * w), (periods, shares), reverse=True)[0]
    return a + b * as_complex(v0)


def geometric_option(
    v0: Array, periods: HestonPeriods, weights: Array, strike: Array, sign: Array
) -> tuple[Array, Array]:
    """E[max(sign × (G − strike), 0)] and its error, for G = ∏ (S / F)^weight at each period's end.

    The weights add up to 1. The result is NaN if the variance is zero, or the strike not positive.
    """
    shares = lax.cumsum(weights, reverse=True)  # of each period's return in ln G
    rough = jnp.sqrt(jnp.sum(shares**2 * periods.length * (v0 + periods.theta) / 2))
    step = np.arcsinh(_REACH / 3).item() / _NODES
    y = step * jnp.arange(_NODES, dtype=v0.dtype)
    u, du = 3 * jnp.sinh(y) / rough, 3 * jnp.cosh(y) / rough * step * jnp.where(y > 0, 1, 0.5)
    w = lax.complex(jnp.full_like(u, 0.5), u)
    logs = _log_moments(v0, periods, shares, jnp.append(w, jnp.ones(1, w.dtype)))

    log_mean = logs[-1].real
    variance, k = 4 * log_mean - 8 * logs[0].real, jnp.log(strike) - log_mean
    black = jnp.exp(-variance * (u**2 + 0.25) / 2)
    excess = as_complex(black) - jnp.exp(logs[:-1] - w * as_complex(log_mean))
    terms = (excess * jnp.exp((1 - w) * as_complex(k))).real / (u**2 + 0.25) * du / np.pi
    d = -k / jnp.sqrt(variance) + jnp.sqrt(variance) / 2
    value = sign * (ndtr(sign * d) - jnp.exp(k) * ndtr(sign * (d - jnp.sqrt(variance))))
    error = abs(terms.sum() - 2 * terms[::2].sum()) + 4 * abs(terms[-8:]).sum()
    return jnp.exp(log_mean) * (value + terms.sum()), jnp.exp(log_mean) * error
