"""One problem of every kind of contract and model. Most need two solves, and so make a batch."""

import jax
import jax.numpy as jnp
import numpy as np

import hocjax as hj

HESTON, MARKET = hj.Heston(0.04, 1.5, 0.05, 0.5, -0.6), hj.Market(100, 0.03, 0.01)
PAYING = hj.Market(100, 0.03, dividends=hj.Dividends([0.4], [2.0]))
LEVERED = hj.WithLeverage(HESTON, hj.Leverage([0.5], [90, 110], np.eye(2) / 4 + 1))
TWO, DATES = np.array([0.75, 1.0]), np.arange(1, 5) / 4
PUT, AMERICAN = hj.European("put", 100, 1), hj.American("put", 100, 1)
NOTE = {"strike": 100, "trigger": 105, "coupon_barrier": 85, "protection": 75, "memory": True}

CONTRACTS = {
    "European": hj.European("put", 100, TWO),
    "Digital": hj.Digital("call", 100, TWO),
    "American": hj.American("put", 100, TWO),
    "Bermudan": hj.Bermudan("put", 100, DATES),
    "Barrier": hj.Barrier(PUT, upper=[115, 125]),
    "Barrier, on dates": hj.Barrier(PUT, 75, [115, 125], rebate=1, watch=DATES),
    "Barrier, in a window": hj.Barrier(PUT, 75, 125, watch=hj.Window(0.25, 0.7)),
    "American knock-out": hj.Barrier(AMERICAN, 75, 125),
    "American knock-in": hj.Barrier(AMERICAN, lower=85, knock="in"),
    "OneTouch": hj.OneTouch(1, 75, 125),
    "NoTouch": hj.NoTouch(1, 75, 125),
    "Autocallable": hj.Autocallable(DATES, coupon=2, **NOTE),
    "ForwardStart": hj.ForwardStart("put", 1.0, 0.5, 1),
    "Payoff": hj.Payoff(lambda spot: jnp.clip(spot - 90, 0, 20), 1, kinks=[90, 110]),
    "Asian": hj.Asian("call", 100, DATES),
    "Lookback": hj.Lookback("put", DATES),
    "Cliquet": hj.Cliquet([0, *DATES], local_floor=-0.03, local_cap=0.03, floor=0.0),
    "VarianceOption": hj.VarianceOption("call", 0.04, [0, *DATES]),
    "TargetForward": hj.TargetForward("call", 95, DATES, target=20),
}
PROBLEMS = {name: (HESTON, MARKET, option) for name, option in CONTRACTS.items()} | {
    "a transposed march": (HESTON, PAYING, hj.European("put", [95, 105], 1)),
    "Americans with a dividend": (HESTON, PAYING, hj.American("put", [95, 105], 1)),
    "jumps": (hj.WithJumps(HESTON, 1, -0.1, 0.15), MARKET, CONTRACTS["European"]),
    "one axis": (hj.BlackScholes(0.2), MARKET, CONTRACTS["American"]),
    "a quanto": (
        HESTON,
        MARKET,
        hj.Quanto(PUT, rate=0.05, fx_volatility=0.1, correlation=[-0.3, 0]),
    ),
    "a leverage": (LEVERED, MARKET, PUT),
}


def price_and_gradient(model, market, option, grid):
    """The options' total price, and then its derivative by each of the model's numbers."""
    both = jax.value_and_grad(lambda model: hj.price(model, market, option, grid=grid).sum())
    return jnp.concatenate([jnp.ravel(each) for each in jax.tree.leaves(both(model))])
