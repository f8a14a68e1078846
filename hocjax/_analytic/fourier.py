"""The closed form of Heston's and Bates's models, as a contour integral.

With k = ln(K/F) and M(w) = E[(S/F)^w], a call is worth F/(2πi) ∫ M(w) e^(k − kw) / (w(w − 1)) dw
along any upward path to the right of both poles. Other paths differ by the poles' residues.

The path used is a hyperbola. It crosses the real axis near the integrand's saddle point, so that
small prices keep their digits (Lord and Kahl), and leans to the side where oscillation turns into
decay (Andersen and Lake). On it the trapezoidal rule converges geometrically (Boyarchenko and
Levendorskii). The integral does not depend on the path, so derivatives hold the path fixed.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._contracts import Digital, European, Trade
from .._history import as_one_option
from .._market import Market
from .._models import Bates, Heston, Model, WithJumps
from .._noun import Noun, as_arrays, elementwise, is_traced, show
from .._stage import stage
from .._stage.loops import when
from .guards import check, nan_unless, require_type
from .poisson import Poisson
from .riccati import HestonPeriods, as_complex, expected_variance, log_moment, periods_of

_NODES = 256
_PIECEWISE_NODES = 512
_PASSES = 128  # with jumps, up to this many times the nodes are used
_CANDIDATES = 32  # crossing points tried on each side of the poles
_BETWEEN_POLES = (0.05, 0.2, 0.5, 0.8, 0.95)
_TILTS = (1.0, 0.0, 0.25, -1.0)  # multiples of the usual tilt, tried in turn
_BATCH = 1024  # options integrated at once, which bounds the memory


class Law(NamedTuple):
    """The distribution of ln(S/F) at one maturity, given by its moment generating function M."""

    v0: Array
    periods: HestonPeriods
    jumps: Poisson | None

    def log_moment(self, w: Array) -> tuple[Array, Array]:
        """ln M(w), and for real w whether M is finite."""
        moment, finite = log_moment(self.v0, self.periods, w)
        return moment if self.jumps is None else moment + self.jumps.log_moment(w), finite


class Contour(NamedTuple):
    """w(y) = vertex + scale (i cos(tilt) sinh y + sin(tilt) (cosh y − 1)), for |y| ≤ span."""

    vertex: Array
    scale: Array
    tilt: Array
    span: Array


def _vertex(law: Law, k: Array, deviation: Array) -> tuple[Array, Array, Array]:
    """Where the contour crosses the real axis: the candidate w with the smallest integrand.

    Returns that w, a safe distance from it to the nearest singularity, and the logarithm of the
    integrand there, without the constant factor e^k.
    """
    farthest = jnp.clip(64 / deviation, 64, 0.01 / jnp.finfo(k.dtype).eps)
    offsets = (4 * farthest) ** jnp.linspace(0, 1, _CANDIDATES) / 4
    w = jnp.concatenate([-offsets[::-1], jnp.array(_BETWEEN_POLES), 1 + offsets])
    moment, finite = law.log_moment(as_complex(w))
    height = (moment.real - k * w - jnp.log(abs(w * (w - 1))))[1:-1]
    w, gap = w[1:-1], jnp.minimum(w[2:] - w[1:-1], w[1:-1] - w[:-2])
    # M is always finite between the poles at 0 and 1. Outside them, a candidate counts only if M is
    # finite at both its neighbours, which keeps it clear of a moment explosion.
    between = (w > 0) & (w < 1)
    height = jnp.where(between | (finite[:-2] & finite[2:]), height, jnp.inf)
    clearance = jnp.minimum(jnp.minimum(abs(w), abs(w - 1)), jnp.where(between, 1, gap))
    best = jnp.argmin(height)
    return w[best], clearance[best], height[best]


def _contour(law: Law, k: Array, diffusion: Array, deviation: Array) -> Contour:
    """The path of integration for the log-moneyness k.

    `deviation` is roughly the standard deviation of ln(S/F), and `diffusion` is the same without
    the jumps.
    """
    (v0, periods, jumps), limits = law, jnp.finfo(k.dtype)
    vertex, clearance, height = _vertex(law, k, deviation)
    scale = jnp.minimum(clearance, 1.5 / deviation)
    # Far out, the integrand behaves as exp(−frequency Re w − decay |Im w|).
    inflow = (periods.kappa * periods.theta * periods.length).at[0].add(v0)
    weight = inflow / jnp.maximum(periods.xi, limits.eps)
    frequency = k + jnp.sum(weight * periods.rho) + (0 if jumps is None else jumps.compensation)
    decay = jnp.sum(weight * jnp.sqrt(1 - periods.rho**2))
    # Nearer the vertex the integrand is Gaussian, and decays along any direction within π/4 of the
    # vertical. This tilt stays π/8 inside the directions of decay in both regimes. If the integrand
    # underflows at the vertex, a vertical path is the surest to keep it that small.
    tilt = jnp.where(height + k > np.log(limits.tiny), jnp.arctan2(frequency, decay) / 4, 0)
    tilt = tilt if jumps is None else jumps.limited_tilt(tilt, vertex)
    rate = frequency * jnp.sin(tilt) + decay * jnp.cos(tilt)
    reach = 40 * abs(vertex) + 60 / rate + jnp.where(diffusion > 0, 20 / diffusion, 0)
    if periods.length.size > 1:
        reach *= 1e3  # a short or low-variance period delays the exponential decay
    return Contour(vertex, scale, tilt, jnp.arcsinh(jnp.minimum(reach, 0.1 / limits.eps) / scale))


def _trapezoid_terms(
    law: Law, k: Array, contour: Contour, digital: bool, nodes: int, offset: Array | float
) -> tuple[Array, Array]:
    """The terms of the trapezoidal rule, with its nodes shifted by `offset` steps.

    Also returns whether their sum can be trusted: the integrand is negligible at the last node, and
    the terms are not so large that they cancel.
    """
    vertex, scale, tilt, span = contour
    step = span / nodes
    y = step * (jnp.arange(nodes, dtype=k.dtype) + offset)
    across, up = scale * jnp.sin(tilt), scale * jnp.cos(tilt)
    w = lax.complex(vertex + across * (jnp.cosh(y) - 1), up * jnp.sinh(y))
    dw = lax.complex(across * jnp.sinh(y), up * jnp.cosh(y))
    power, poles = (w, w) if digital else (w - 1, w * (w - 1))
    integrand = jnp.exp(law.log_moment(w)[0] - as_complex(k) * power) * (dw / poles)
    # The lower half of the path mirrors the upper.
    terms = integrand.imag * jnp.where(y == 0, 0.5, 1) * step / jnp.pi
    unit = _price_scale(k, digital)
    has_no_tail = abs(integrand[-1]) <= 1000 * jnp.finfo(k.dtype).eps * unit
    return terms, has_no_tail & (abs(terms).sum() < 100 * unit)


def _price_scale(k: Array, digital: bool) -> Array | float:
    """The scale of the undiscounted price, to which tolerances are relative."""
    return 1.0 if digital else jnp.maximum(1, jnp.exp(k))


def _integrate(
    law: Law, k: Array, contour: Contour, *, digital: bool, nodes: int
) -> tuple[Array, Array]:
    """The integral, and whether it has converged: the rule with twice the step must agree."""
    eps, unit = jnp.finfo(k.dtype).eps, _price_scale(k, digital)
    if law.jumps is not None:
        return _by_halving(
            partial(_trapezoid_terms, law, k, contour, digital, nodes), eps**0.75 * unit, k
        )
    terms, sound = _trapezoid_terms(law, k, contour, digital, nodes, 0.0)
    total = terms.sum()
    # Halving the step squares the error, so the coarse rule needs only half of the digits.
    allowed = np.sqrt(eps) * abs(terms).sum() + 100 * eps * unit
    return total, sound & (abs(total - 2 * terms[::2].sum()) <= allowed)


def _by_halving(terms: Callable, allowed: Array | float, like: Array) -> tuple[Array, Array]:
    """Halve the step until the sum converges, as jumps add oscillations that no tilt damps."""
    # Each pass shifts the nodes, so that those of the first 2, 4, 8… passes are evenly spaced.
    offsets = [0.0]
    while len(offsets) < _PASSES:
        offsets += [each + 0.5 / len(offsets) for each in offsets]
    counts = np.arange(1, _PASSES + 1)

    def visit(state: tuple[Array, ...], each: tuple[Array, ...]) -> tuple[tuple[Array, ...], None]:
        offset, count, is_even = each

        def add(state: tuple[Array, ...]) -> tuple[Array, ...]:
            more, sound = terms(offset)
            total, before = state[0] + more.sum(), state[1]
            settled = is_even & sound & (count > 1) & (abs(total / count - before) <= allowed)
            return total, jnp.where(is_even, total / count, before), settled

        return when(~state[2], add, state), None

    start = jnp.zeros_like(like), jnp.zeros_like(like), jnp.zeros_like(like, bool)
    passes = np.array(offsets, like.dtype), counts.astype(like.dtype), counts & (counts - 1) == 0
    _, total, settled = lax.scan(jax.checkpoint(visit, prevent_cse=False), start, passes)[0]
    return total, settled


def _confirm(
    integrate: Callable[[Contour], tuple[Array, Array]], contour: Contour, slack: Array
) -> tuple[Contour, Array]:
    """A contour whose integral is unchanged by halving its tilt, and whether one was found.

    With piecewise parameters the singularities need not be real, so a tilted path might cross
    one. The periods may also call for tilts in opposite directions.
    """

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count = state[0]
        tilt = contour.tilt * jnp.array(_TILTS)[count]
        both, converged = jax.vmap(lambda x: integrate(contour._replace(tilt=x)))(
            jnp.stack([tilt, tilt / 2])
        )
        return count + 1, tilt, converged[0] & (abs(both[0] - both[1]) <= slack)

    start = (jnp.array(0), contour.tilt, jnp.array(False))
    _, tilt, found = lax.while_loop(lambda s: ~s[2] & (s[0] < len(_TILTS)), attempt, start)
    return contour._replace(tilt=tilt), found


def _forward_value(
    model: Model, k: Array, maturity: Array, sign: Array, *, digital: bool
) -> tuple[Array, Array]:
    """One undiscounted price, per unit of forward if not digital, and whether it converged."""
    strike, eps = jnp.exp(k), jnp.finfo(k.dtype).eps
    slack = eps**0.6 * _price_scale(k, digital)
    heston, jumps, _ = model._dynamics()
    periods = periods_of(heston, maturity)
    law = Law(heston.v0, periods, Poisson.of(jumps, maturity) if jumps else None)
    fixed = lax.stop_gradient(law)
    diffusion = jnp.sqrt(expected_variance(fixed.v0, fixed.periods))
    deviation = diffusion if fixed.jumps is None else jnp.sqrt(diffusion**2 + fixed.jumps.variance)
    # With zero variance the price is the payoff at any strike. Away from the money the integral is
    # still used, because it gives the derivatives with respect to v0 and theta.
    certain = (maturity == 0) | ((deviation == 0) & (abs(k) < eps**0.7))
    contour = _contour(fixed, lax.stop_gradient(k), diffusion, deviation)

    nodes, confirmed = _NODES, jnp.array(True)
    if periods.length.size > 1:
        nodes = _PIECEWISE_NODES
        trial = partial(_integrate, fixed, lax.stop_gradient(k), digital=digital, nodes=nodes)
        contour, confirmed = _confirm(trial, contour, lax.stop_gradient(slack))
    integral, converged = _integrate(law, k, contour, digital=digital, nodes=nodes)
    converged &= confirmed

    def passed(pole: float) -> Array:
        return (sign * (pole - contour.vertex) > 0).astype(k.dtype)

    if digital:
        payoff = (sign * k < 0).astype(k.dtype)
        value = sign * integral + passed(0)
        lower, upper = jnp.zeros_like(k), jnp.ones_like(k)
    else:
        payoff = jnp.maximum(-sign * jnp.expm1(k), 0)
        value = integral + sign * (passed(1) - passed(0) * strike)
        lower, upper = payoff, jnp.where(sign > 0, 1, strike)
    # Rounding may cross a no-arbitrage bound. Clip the value, but keep its unclipped derivatives.
    bounded = jnp.where(deviation == 0, payoff, jnp.clip(value, lower, upper))
    converged = (converged | (deviation == 0)) & (abs(bounded - value) <= slack)
    value = lax.stop_gradient(bounded) + (value - lax.stop_gradient(value))
    return jnp.where(certain, payoff, value), certain | converged


@stage(work="heavy")
def _fourier_price(model: Model, market: Market, option: European | Digital, sign: Array) -> Array:
    """`sign` is 1 for a call and −1 for a put. It replaces the kind, so both share one program."""
    digital = isinstance(option, Digital)
    spot, strike, maturity, sign, market_valid, option_valid = jnp.broadcast_arrays(
        market.spot, option.strike, option.maturity, sign, market._valid(), option._valid()
    )
    carry = market._carry(maturity)
    k = jnp.log(strike / spot) - carry
    one = partial(_forward_value, model, digital=digital)
    flat = (k.ravel(), maturity.ravel(), sign.ravel())
    value, converged = lax.map(lambda x: one(*x), flat, batch_size=_BATCH)
    unit = market._discount(maturity) * (1 if digital else spot * jnp.exp(carry))
    price = unit * value.reshape(k.shape)
    sound = converged.reshape(k.shape) & model._valid() & market_valid & option_valid
    shared = (model, market.rate, market.dividend_yield)
    return nan_unless(sound & jnp.isfinite(price), price, [spot, strike, maturity], shared)


def has_closed_form(model: Model) -> bool:
    """Exact types only, since a subclass may have dynamics that the formula does not describe."""
    return (
        has_closed_form(model.model) if type(model) is WithJumps else type(model) in (Heston, Bates)
    )


def fourier_price(
    model: Heston | Bates | WithJumps, market: Market, option: European | Digital | Trade
) -> Array:
    """The price of a `European` or a `Digital`, from the closed form.

    It is differentiable in the model, the market and the option. At the money with no variance to
    come, the price has a kink and no finite slope in `v0`. The derivatives there are the payoff's.

    Args:
        model: `Heston` or `Bates`, or `WithJumps` on either. Parameters may be `Piecewise`.
        market: With no cash dividends. Rates may be a `Curve`.
        option: Its strike and maturity broadcast against the spot.

    Raises:
        RuntimeError: If the quadrature, which checks itself, fails. Under a JAX transform that
            gives NaN.

    >>> model = Heston(v0=0.04, kappa=4, theta=0.25, xi=1, rho=-0.5)
    >>> market = Market(spot=100, rate=0.01, dividend_yield=0.02)
    >>> print(f"{fourier_price(model, market, European('call', 100, 1)):.3f}")
    16.070
    """
    if not has_closed_form(model):
        got = type(model).__name__ if isinstance(model, Noun) else show(model)
        got += f" on {type(model.model).__name__}" if type(model) is WithJumps else ""
        raise ValueError(
            f"fourier_price: model must be a Heston, got {got}. Bates, and WithJumps on either, "
            "have a closed form too. For any other model use price"
        )
    require_type("fourier_price", "market", market, Market)
    contract = option.contract if isinstance(option, Trade) else option
    require_type("fourier_price", "option", contract, European, Digital)
    market._require_single()
    market, plain, size = as_one_option("fourier_price", market, option)
    assert isinstance(plain, European | Digital)
    if market.dividends is not None:
        raise ValueError(
            f"fourier_price: cash dividends have no closed form, got {market.dividends!r}. "
            "Use price"
        )
    model._require_single()
    model._check()
    check(market, plain)
    prices = _fourier_price(*as_arrays((model, market, plain._with(kind="call"), plain._sign)))
    if not is_traced(prices) and (failed := np.isnan(prices)).any():
        where = f" at index {np.argwhere(failed)[0].tolist()}" if failed.ndim else ""
        raise RuntimeError(
            f"fourier_price: the Fourier integral did not converge{where} for {model!r}, "
            f"{market!r} and {option!r}. Use price"
        )
    return prices if size is None else jnp.asarray(elementwise("multiply", prices, as_arrays(size)))
