"""Contracts with a running number."""

import dataclasses
import io

import jax
import jax.numpy as jnp
import net
import numpy as np
import pytest
from checks import assert_allclose
from grids import NARROW
from running_tables import ROWS, variance_swap_formula
from scipy.stats import norm

import hocjax as hj

MODEL = hj.Heston(0.04, 1.5, 0.05, 0.4, -0.7)
VOLATILITY, RATE = 0.25, 0.04
BLACK = hj.Heston(VOLATILITY**2, 1, VOLATILITY**2, 0, 0)
MARKET = hj.Market(100, RATE)
# A dividend of nothing changes no price, but forbids every reduction.
UNSCALED = dataclasses.replace(MARKET, dividends=hj.Dividends([0.4], [0.0]))
TIMES = np.array([0, 0.25, 0.5, 1])
PAST = (108.0, 95.0)


def table_row(row):
    is_quick = row.name in ("asian_put", "lookback_put", "variance")
    return pytest.param(row, id=row.name, marks=() if is_quick else pytest.mark.slow)


@pytest.mark.parametrize("row", [*map(table_row, ROWS)])
def test_the_tables(row):
    assert abs(row.notional * hj.price(*row.problem) - row.price) <= row.allowed


def slopes(market, option, model=MODEL, grid=NARROW):
    """Price, delta and gamma, by differences between spots that share a solve."""
    spots = dataclasses.replace(market, spot=market.spot + np.array([-0.02, 0, 0.02]))
    low, middle, high = hj.price(model, spots, option, grid=grid)
    return np.array([middle, (high - low) / 0.04, (high - 2 * middle + low) / 0.02**2])


@pytest.mark.parametrize(
    "option",
    [
        hj.Lookback("put", TIMES, fixed=PAST),
        *(
            pytest.param(each, marks=pytest.mark.slow)
            for each in [
                hj.Asian("call", 98, TIMES, fixed=PAST),
                hj.Asian("put", 103, TIMES, average="geometric", fixed=PAST),
                hj.Asian("put", None, TIMES, fixed=PAST),
                hj.Lookback("put", TIMES, strike=97),
                hj.Cliquet(TIMES, local_floor=-0.05, local_cap=0.08, fixed=PAST),
                hj.VarianceSwap(0.04, TIMES, fixed=(95, 100), years=1.5),
                hj.ForwardStart("call", 1.05, 0.5, 1),
            ]
        ),
    ],
    ids=lambda option: type(option).__name__,
)
def test_the_reductions_agree_with_the_layers(option):
    notional = 100 if isinstance(option, hj.Cliquet | hj.VarianceSwap) else 1
    assert_allclose(
        notional * slopes(MARKET, option), notional * slopes(UNSCALED, option), atol=3e-3
    )


def geometric_formula(sign, spot, strike, times, fixed):
    """Under Black and Scholes the geometric mean is lognormal."""
    count = len(times) + len(fixed)
    logs = np.log(spot) + (RATE - VOLATILITY**2 / 2) * times
    mean = (np.log(fixed).sum() + logs.sum()) / count
    deviation = VOLATILITY * np.minimum.outer(times, times).sum() ** 0.5 / count
    d = (mean - np.log(strike)) / deviation
    forward = np.exp(mean + deviation**2 / 2)
    undiscounted = forward * norm.cdf(sign * (d + deviation)) - strike * norm.cdf(sign * d)
    return sign * np.exp(-RATE * times[-1]) * undiscounted


@pytest.mark.parametrize("kind", ["call", pytest.param("put", marks=pytest.mark.slow)])
def test_a_geometric_asian_near_its_end_and_far_from_its_strike(kind):
    fixed, strikes = np.full(200, 104.0), np.array([50, 100, 103.8, 104, 110, 250])
    option = hj.Asian(kind, strikes, TIMES, average="geometric", fixed=fixed)
    exact = geometric_formula(1 if kind == "call" else -1, 100, strikes, TIMES, fixed)
    solution = hj.solve(BLACK, MARKET, option, grid=NARROW)
    assert_allclose(solution.price, exact, atol=2e-3)
    assert np.all(solution.error < 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("market", [MARKET, UNSCALED], ids=["one layer", "layers"])
def test_greeks_with_a_fixing_today(market):
    def exact(spot=100.0, later=0.0):
        return geometric_formula(1, spot, 101, np.maximum(TIMES - later, 0), PAST)

    option = hj.Asian("call", 101, TIMES, average="geometric", fixed=PAST)
    found = hj.greeks(BLACK, market, option, grid=NARROW, parameters=False)
    low, middle, high = exact(99.99), exact(), exact(100.01)
    right = middle, (high - low) / 0.02, (high - 2 * middle + low) / 1e-4
    assert_allclose(found[:4], [*right, (exact(later=1e-6) - middle) / 1e-6], rtol=2e-3)


def test_an_asian_whose_past_has_passed_its_strike_is_a_forward():
    strikes = np.array([20.0, 33.0])
    solution = hj.solve(MODEL, MARKET, hj.Asian("call", strikes, TIMES, fixed=PAST), grid=NARROW)
    mean = (sum(PAST) + 100 * np.exp(RATE * TIMES).sum()) / 6
    assert_allclose(solution.price, np.exp(-RATE) * (mean - strikes), atol=1e-4)
    assert np.all(solution.error < 1e-2)


def test_strikes_share_one_solve():
    option = hj.Asian("call", np.linspace(80, 120, 41), TIMES, fixed=PAST)
    assert hj.solve(MODEL, MARKET, option, grid=NARROW).stats.solves == 1


def test_a_last_fixing_today_pays_at_once():
    for option, paid in [
        (hj.Asian("call", 90, [0], fixed=PAST), 11),
        (hj.Lookback("put", [0], fixed=PAST), 8),
        (hj.TargetForward("call", 90, [0], target=27, fixed=PAST), 4),
    ]:
        assert_allclose(hj.price(MODEL, MARKET, option, grid=NARROW), paid, rtol=1e-12)


def test_a_target_forward_that_has_reached_its_target_is_worth_nothing():
    option = hj.TargetForward("call", 100, TIMES, target=[8, 5], fixed=PAST)
    assert_allclose(hj.price(MODEL, MARKET, option, grid=NARROW), 0, atol=0)


CHANGED_LATER = {"gearing": 2.0}


class OwnTargetForward(hj.PathContract):
    strike: float
    target: float
    dates: list[float]
    start: float = 0.0

    @property
    def levels(self):
        return [self.strike]

    def moving_levels(self, index, running):
        return [self.strike + self.target - running]

    def update(self, index, spot, running):
        return running + jnp.maximum(spot - self.strike, 0)

    def ends(self, index, spot, running):
        return self.update(index, spot, running) >= self.target

    def cash(self, index, spot, running):
        profit = spot - self.strike
        capped = jnp.minimum(profit, self.target - running)
        return jnp.where(profit < 0, CHANGED_LATER["gearing"] * profit, capped)


def test_a_users_contract_is_traced_afresh_and_matches_the_built_in_one(monkeypatch):
    own = OwnTargetForward(97, 25, TIMES)
    for gearing in (2.0, 0.5):
        monkeypatch.setitem(CHANGED_LATER, "gearing", gearing)
        built_in = hj.TargetForward("call", 97, TIMES, target=25, gearing=gearing)
        assert_allclose(slopes(MARKET, own), slopes(MARKET, built_in), atol=2e-3)


class ThirdCoupon(hj.PathContract):
    """Pays 1 at maturity if the spot was above the level on three dates or more."""

    level: float
    dates: list[float]
    start = 0

    @property
    def levels(self):
        return [self.level]

    def update(self, index, spot, running):
        return running + jnp.where(spot > self.level, 1, 0)

    def payoff(self, spot, running):
        return running >= 3


def test_a_running_count_is_not_interpolated():
    """With no drift in ln S, all three fixings are above today's spot with a chance of 5/16."""
    market = hj.Market(100, VOLATILITY**2 / 2)
    found = hj.price(BLACK, market, ThirdCoupon(100, [1 / 3, 2 / 3, 1]), grid=NARROW)
    assert_allclose(found, 5 / 16 * np.exp(-market.rate), atol=1e-4)


@pytest.mark.slow
def test_derivatives_by_the_terms_and_under_jit():
    def value(option):
        return hj.price(MODEL, MARKET, option, grid=NARROW)

    option = hj.TargetForward("call", 99, TIMES[1:], target=25, gearing=2, last="full", fixed=PAST)
    gradient = jax.grad(value)(option)
    for name in ("strike", "target", "gearing", "fixed", "times"):
        moved = (
            dataclasses.replace(option, **{name: getattr(option, name) + h}) for h in (1e-5, -1e-5)
        )
        difference = np.subtract(*map(value, moved)) / 2e-5
        assert_allclose(np.sum(getattr(gradient, name)), difference, rtol=1e-4)
    assert_allclose(jax.jit(value)(option), value(option), rtol=1e-10)


@pytest.mark.slow
def test_a_tolerance_refines_the_layers():
    (row,) = (row for row in ROWS if row.name == "target_forward")
    model, market, option = row.problem
    solution = hj.solve(model, market, dataclasses.replace(option, target=[20, 60]), tol=1e-2)
    assert abs(solution.price[0] - row.price) <= solution.error[0] <= 1e-2
    assert solution.stats.solves == 2


@pytest.mark.slow
@pytest.mark.parametrize("style", ["asian, floating", "lookback", "forward start"])
def test_with_every_feature_against_a_simulation(style):
    case = net.draw(net.Shape(style, features=net.EVERYTHING), 2)
    right, doubt = net.reference(case)
    assert abs(hj.price(*case.problem(), grid=NARROW) - right) < doubt


def test_after_moves_the_times_until_a_fixing_has_passed():
    option = hj.VarianceSwap(0.04, [0.5, 0.75, 1.0])
    assert hj.after(0.5, option) == hj.VarianceSwap(0.04, [0, 0.25, 0.5])
    own = OwnTargetForward(97, 25, TIMES + 0.5)
    later, same = hj.after(0.5, own), OwnTargetForward(97, 25, TIMES)
    assert_allclose(*(hj.price(MODEL, MARKET, x, grid=NARROW) for x in (later, same)), rtol=1e-10)
    for each in (option, own):
        with pytest.raises(ValueError, match="Build it as it stands"):
            hj.after(0.6, each)


class Doubled(hj.Asian):
    def payoff(self, spot, running):
        return 2 * super().payoff(spot, running)


class WithTwoNumbers(OwnTargetForward):
    def update(self, index, spot, running):
        return running, spot

    def ends(self, index, spot, running):
        return False


def priced(option, market=MARKET, grid=None):
    return lambda: hj.price(MODEL, market, option, grid=grid)


BOUNDED = hj.Cliquet(TIMES, local_floor=-0.1, local_cap=0.1, floor=0)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (priced(BOUNDED, UNSCALED), "Cliquet with a floor or a cap .* two running numbers"),
        (priced(hj.VarianceOption("put", 0.04, TIMES), UNSCALED), "VarianceOption .* dividends"),
        (priced(BOUNDED, grid=hj.Grid(spots=4001, variances=9, steps=4)), "would take gigabytes"),
        (priced(Doubled("call", 100, TIMES)), "changes the rules of a built-in contract"),
        (priced(WithTwoNumbers(100, 20, TIMES)), "has one running number"),
        (lambda: hj.Barrier(hj.Asian("call", 100, TIMES), 80), "cannot take a barrier"),
        (lambda: hj.Asian("call", 100, np.arange(20_000)), "from 1 to 10,000 dates"),
        (lambda: hj.Asian("call", 100, []), "times must have at least one entry"),
        (lambda: hj.Asian("call", 100, [1, 0.5]), "times must be sorted"),
        (lambda: hj.Asian("call", 100, [1], average="mean"), "average must be"),
        (lambda: hj.Lookback("call", [1], fixed=[0]), "fixed must be positive"),
        (lambda: hj.Lookback("both", [1]), "kind must be"),
        (lambda: hj.Cliquet(TIMES, local_floor=0.1, local_cap=0), "at most local_cap"),
        (lambda: hj.VarianceSwap(0.04, [1]), "a return needs two fixings"),
        (lambda: hj.VarianceSwap(0.04, [1], fixed=PAST), "with fixed, give years"),
        (lambda: hj.TargetForward("call", 100, [1], target=5, last="all"), "last must be"),
        (lambda: hj.TargetForward("call", 100, [1], target=0), "target must be positive"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_variance_swap_that_starts_later_against_its_formula():
    option = hj.VarianceSwap(0, TIMES + 0.5)
    exact = variance_swap_formula(MODEL, MARKET, option.times)
    assert_allclose(hj.price(MODEL, MARKET, option), exact, atol=1e-5)


BOOK = """name,contract,kind,strike,times,fixed,floating
a,asian,call,100,3m:1y:3m,"108,95",
b,asian,call,105,3m:1y:3m,"108,95",
c,asian,put,,1y,100,yes
"""


def test_a_book_reads_them_and_needs_a_strike_unless_it_floats():
    book = hj.read_book(io.StringIO(BOOK))
    times = [0.25, 0.5, 0.75, 1]
    trades = {name: hj.Asian("call", k, times, fixed=PAST) for name, k in (("a", 100), ("b", 105))}
    assert book == hj.Book(trades | {"c": hj.Asian("put", None, [1], fixed=[100])})
    with pytest.raises(ValueError, match="asian needs strike"):
        hj.read_book(io.StringIO(BOOK.replace("yes", "")))
