"""Seeded problems across every model and contract, each with a reference price, delta and gamma.

Maturities run from a day to 30 years, volatilities from 2% to 200%, and rates and yields to 50%.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import oracles
from grids import scaled_default
from jax.tree_util import Partial
from reference import plain

import hocjax as hj
from hocjax._pricing.greeks import in_spot

SPOT = 100.0
DATES = np.arange(1, 7) / 6  # as shares of the maturity


def _spread(low, high, spot):
    return jnp.clip(spot - low, 0, high - low)


# Each takes a kind, a strike, the maturity, a lower and an upper level, and the generator.
def _one_side(low, high, rng):
    return {"lower": low} if rng.random() < 0.5 else {"upper": high}


CONTRACTS = {
    "European": lambda kind, k, t, *_: hj.European(kind, k, t),
    "Digital": lambda kind, k, t, *_: hj.Digital(kind, k, t),
    "American": lambda kind, k, t, *_: hj.American(kind, k, t),
    "Bermudan": lambda kind, k, t, *_: hj.Bermudan(kind, k, t * DATES),
    "Barrier": lambda kind, k, t, *side: hj.Barrier(hj.European(kind, k, t), **_one_side(*side)),
    "Barrier, on dates": lambda kind, k, t, low, high, _: hj.Barrier(
        hj.European(kind, k, t), low, high, rebate=1, watch=t * DATES
    ),
    "Barrier, in a window": lambda kind, k, t, low, high, _: hj.Barrier(
        hj.European(kind, k, t), low, high, watch=hj.Window(t / 4, 2 * t / 3)
    ),
    "Barrier, American": lambda kind, k, t, low, high, _: hj.Barrier(
        hj.American(kind, k, t), low, high
    ),
    "OneTouch": lambda kind, k, t, low, high, _: hj.OneTouch(t, low, high),
    "Autocallable": lambda kind, k, t, low, high, _: hj.Autocallable(
        t * DATES,
        strike=SPOT,
        trigger=high,
        coupon=2,
        coupon_barrier=k,
        protection=low,
        memory=True,
    ),
    "ForwardStart": lambda kind, k, t, *_: hj.ForwardStart(kind, k / SPOT, t / 2, t),
    "Payoff": lambda kind, k, t, low, high, _: hj.Payoff(
        Partial(_spread, low, high), t, kinks=[low, high]
    ),
}
MODELS = (
    "plain",
    "Heston",
    "Piecewise",
    "Garch",
    "ThreeHalves",
    "Bates",
    "WithJumps",
    "WithLeverage",
)


class Draw(NamedTuple):
    model: hj.Model
    market: hj.Market
    option: object
    deviation: float  # roughly, of ln S at maturity
    formula: object = None  # of the spot, where there is an independent one


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _model(rng, name, volatility, maturity):
    v0 = volatility**2
    theta, kappa = v0 * _log_uniform(rng, 0.4, 2.5), _log_uniform(rng, 0.3, 8)
    noise, rho = _log_uniform(rng, 0.3, 4), rng.uniform(-0.95, 0.5)  # relative to the variance
    heston = hj.Heston(v0, kappa, theta, noise * theta**0.5, rho)
    garch = hj.Garch(v0, kappa, theta, noise / 2, min(rho, 0))
    size = min(volatility, 0.4)
    jumps = _log_uniform(rng, 0.1, 3), size * rng.uniform(-1, 0.4), size * rng.uniform(0, 1)
    spots = SPOT * np.exp(min(volatility * maturity**0.5, 1) * np.linspace(-2, 2, 5))
    leverage = np.exp(np.linspace(0.4, -0.4, 5) + rng.normal(0, 0.1, (2, 5)))
    return {
        "plain": plain(volatility),
        "Heston": heston,
        "Piecewise": dataclasses.replace(heston, theta=hj.Piecewise([maturity / 2], [theta, v0])),
        "Garch": garch,
        "ThreeHalves": hj.ThreeHalves(
            v0, kappa / theta, theta, noise / 2 / theta**0.5, min(rho, 0)
        ),
        "Bates": hj.Bates(*vars(heston).values(), *jumps),
        "WithJumps": hj.WithJumps(garch, *jumps),
        "WithLeverage": hj.WithLeverage(heston, hj.Leverage([maturity / 2], spots, leverage)),
    }[name]


def _formula(name, model, market, option):
    terms = market.rate, market.dividend_yield, model.v0**0.5
    if market.dividends is not None:
        return None
    if type(option) in (hj.European, hj.Digital) and type(model) in (hj.Heston, hj.Bates):
        return lambda s: hj.fourier_price(model, dataclasses.replace(market, spot=s), option)
    if name != "plain" or isinstance(market.rate, hj.Curve):
        return None
    if type(option) is hj.American:
        return lambda s: oracles.american_fixed_point(
            option.kind, s, option.strike, option.maturity, *terms
        )
    if type(option) is hj.Barrier and type(option.option) is hj.European and option.watch is None:
        level, (kind, strike, maturity) = option.lower or option.upper, vars(option.option).values()
        return lambda s: oracles.knock_out_formula(kind, s, strike, level, maturity, *terms)
    return None


def draw(seed, contract, model=None, dividends=None):
    """The model, and whether there are cash dividends, are drawn too unless they are given."""
    rng = np.random.default_rng([seed, list(CONTRACTS).index(contract)])
    maturity = round(360 * _log_uniform(rng, 1 / 360, 30)) / 360
    volatility = _log_uniform(rng, 0.02, 2)
    rate, dividend_yield = 0.5 * rng.random() ** 4, 0.5 * rng.random() ** 8
    deviation = volatility * maturity**0.5
    reach, kind = min(deviation, 0.7), rng.choice(["call", "put"]).item()
    # Half of the strikes are near the forward, unless that is out of sight.
    centre = np.clip((rate - dividend_yield) * maturity, -1, 1) * (rng.random() < 0.5)
    strike = SPOT * np.exp(centre + reach * rng.uniform(-1.5, 1.5))
    low, high = SPOT * np.exp(reach * rng.uniform(0.2, 2, 2) * [-1, 1])
    option = CONTRACTS[contract](kind, float(strike), maturity, float(low), float(high), rng)

    scales = contract == "ForwardStart"
    name, has_cash, has_curve = rng.choice(MODELS[: len(MODELS) - scales]), *(rng.random(2) < 0.2)
    name, has_cash = model or name, (has_cash and not scales) if dividends is None else dividends
    cash = hj.Dividends(maturity * np.array([1, 5]) / 6, reach * rng.uniform(0, 12, 2))
    curve = hj.Curve([maturity / 2, maturity], [rate * rng.uniform(0.5, 1.5), rate])
    market = hj.Market(
        SPOT, curve if has_curve else rate, dividend_yield, cash if has_cash else None
    )
    dynamics = _model(rng, name, volatility, maturity)
    return Draw(dynamics, market, option, deviation, _formula(name, dynamics, market, option))


def with_slopes(solution):
    """Price, delta and gamma as `greeks` gives them, without its other derivatives."""
    slopes = in_spot(solution._results, solution.price)
    return np.array([solution.price, *slopes])


def reference(problem):
    """Price, delta and gamma: by a formula, or with 1.7 times the nodes and twice the steps."""
    model, market, option, deviation, formula = problem
    if formula:
        h = SPOT * min(deviation, 1) * 2e-3
        low, middle, high = (float(formula(SPOT + k * h)) for k in (-1, 0, 1))
        return np.array([middle, (high - low) / (2 * h), (high - 2 * middle + low) / h**2])
    fine = scaled_default(problem, 1.7, steps=2)

    def value(spot):
        return hj.price(model, dataclasses.replace(market, spot=spot), option, grid=fine)

    if isinstance(option, hj.ForwardStart):
        return float(value(SPOT)) * np.array([1, 1 / SPOT, 0])
    h = SPOT * min(deviation, 1) * 1e-4
    low, middle, high = jax.device_get(value(SPOT + h * np.arange(-1.0, 2)))
    return np.array([middle, (high - low) / (2 * h), (high - 2 * middle + low) / h**2])


class Verdict(NamedTuple):
    error: float
    estimate: float
    delta: float  # its error, as the change in price that it makes over one deviation
    gamma: float

    @property
    def is_silently_wrong(self):
        return not self.error <= max(1e-2, 10 * self.estimate)


def judged(problem):
    """Raises `RuntimeError` where the solve is refused."""
    solution = hj.solve(*problem[:3])
    move = SPOT * min(problem.deviation, 1)
    error, delta, gamma = np.abs(with_slopes(solution) - reference(problem)) * [
        1,
        move,
        move**2 / 2,
    ]
    return Verdict(float(error), float(solution.error), float(delta), float(gamma))
