"""`risk` and `ladder` on American quotes, and on trades that are settled or nearly worthless."""

import jax.numpy as jnp
import numpy as np
import pytest
from checks import assert_allclose
from scipy.stats import norm

import hocjax as hj

pytestmark = pytest.mark.slow

MODEL, RATE = hj.Heston(0.04, 1.5, 0.05, 0.5, -0.6), 0.05
STRIKES, MATURITIES = np.tile([0.85, 0.93, 1, 1.07, 1.15], 2), np.repeat([0.3, 0.8], 5)


def quotes(spot, exercise):
    """The model's own smiles. As Americans, the puts get a premium."""
    calls, market = hj.European("call", spot * STRIKES, MATURITIES), hj.Market(spot, RATE)
    smiles = hj.implied_volatility(hj.fourier_price(MODEL, market, calls), market, calls)
    return hj.Quotes(
        strike=calls.strike,
        maturity=MATURITIES,
        kind=np.where(STRIKES <= 1, "put", "call"),
        implied_volatility=smiles + 0.006 * (STRIKES <= 1) * (exercise == "american"),
        spot=spot,
        rate=RATE,
        dividend_yield=0.0,
        exercise=exercise,
    )


@pytest.fixture(scope="module")
def currency():
    return hj.calibrate(MODEL, quotes(0.65, "european"), method="fourier", fixed=["kappa"])


def test_a_quoted_american_has_the_greeks_of_its_quoted_black_volatility():
    """With its Black volatility held still, its price is Black's formula at every spot."""
    chain = quotes(100.0, "american")
    fit, (quote,) = hj.calibrate_leverage(MODEL, chain), np.flatnonzero(chain.strike == 100)[1:]

    def black(spot=100.0, shift=0.0):
        deviation = (chain.implied_volatility[quote] + shift) * 0.8**0.5
        d = (np.log(spot / 100) + 0.8 * RATE) / deviation + deviation / 2
        return 100 * np.exp(-0.8 * RATE) * norm.cdf(deviation - d) - spot * norm.cdf(-d)

    book = hj.Book({"put": hj.American("put", 100, 0.8)})
    found = hj.risk(fit, book, tol=1e-4)
    assert_allclose(found.sticky_delta, (black(100.01) - black(99.99)) / 0.02, rtol=0.015)
    assert_allclose(found.vega, (black(shift=1e-4) - black(shift=-1e-4)) / 2e-4, rtol=0.015)
    shifted = hj.ladder(fit, book, spots=1, volatilities=0.03, tol=1e-4)
    assert_allclose(shifted.change, black(shift=0.03) - black(), rtol=0.015)


def test_a_barrier_that_is_touched_today_stays_touched_in_a_ladder(currency):
    put, spots = hj.European("put", 0.7, 0.6), np.array([0.9, 0.98, 1, 1.1])
    dead = {
        "out": hj.Barrier(put, upper=0.64, rebate=0.001),
        "no": hj.NoTouch(0.6, upper=0.64, watch=hj.Window(0, 0.5)),
        "one": hj.OneTouch(0.6, lower=0.66, pay="maturity"),
    }
    book = hj.Book(dead | {"in": hj.Barrier(put, upper=0.64, knock="in")})
    found = hj.ladder(currency, book, spots=spots)
    puts = hj.fourier_price(currency.model, hj.Market(0.65 * spots, RATE), put)
    assert_allclose(found.change[:, 0], puts - puts[2], atol=2e-5)
    assert_allclose(found.value, puts[2] + 0.001 + np.exp(-0.6 * RATE), atol=2e-5)


def test_a_contract_that_is_worth_next_to_nothing_is_sized_by_its_payout(currency):
    class Range(hj.Contract):
        low: float
        high: float
        maturity: float

        @property
        def levels(self):
            return [self.low, self.high]

        def payoff(self, spot):
            return jnp.where((spot > self.low) & (spot < self.high), 1.0, 0.0)

    missed = hj.Barrier(hj.European("put", 0.6, 0.9), 0.55, knock="in", watch=hj.Window(0, 0.25))
    book = hj.Book({"range": Range(0.68, 0.70, 1 / 52), "missed": hj.after(0.3, missed)})
    found = hj.ladder(currency, book, spots=1)
    ends = hj.fourier_price(
        currency.model, currency.market, hj.Digital("call", [0.68, 0.7], 1 / 52)
    )
    assert_allclose(found.value, ends[0] - ends[1], atol=1e-5)
