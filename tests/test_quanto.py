"""`Quanto`: against closed forms, a Fourier solver's table and QuantLib."""

import jax
import net
import numpy as np
import oracles
import pytest
import QuantLib as ql
from checks import assert_allclose
from net import EVERYTHING, Shape
from reference import model_of, table

import hocjax as hj

MODEL, MARKET = hj.BlackScholes(0.25), hj.Market(100, 0.02, 0.01)
TERMS = {"rate": 0.05, "fx_volatility": 0.15, "correlation": -0.6}
STRIKES = np.linspace(70, 140, 15)
CALL = hj.European("call", 100, 2)


def closed_form(strike=STRIKES, rate=0.05, fx_volatility=0.15, correlation=-0.6, maturity=2):
    drift = 0.02 - 0.01 - correlation * fx_volatility * 0.25
    spot = 100 * np.exp((drift - rate) * maturity)
    return oracles.black_scholes("call", spot, strike, maturity, rate, 0.25)


def test_under_black_scholes_it_is_the_closed_form():
    correlations = np.array([[-0.6], [0.9]])
    calls = hj.Quanto(hj.European("call", STRIKES, 2), **TERMS | {"correlation": correlations})
    assert_allclose(
        hj.price(MODEL, MARKET, calls), closed_form(correlation=correlations), atol=1e-4
    )


@pytest.mark.slow
def test_its_terms_have_derivatives():
    slopes = jax.grad(lambda option: hj.price(MODEL, MARKET, option))(hj.Quanto(CALL, **TERMS))
    for name, value in TERMS.items():
        down, up = (closed_form(100, **{name: value + h}) for h in (-1e-5, 1e-5))
        assert_allclose(getattr(slopes, name), (up - down) / 2e-5, rtol=1e-4)


@pytest.mark.parametrize("row", table("quanto"), ids=lambda x: f"{x['kind']} {x['xi']}")
def test_under_heston_against_a_fourier_solver(row):
    """Feller's condition fails in half of the rows, where plain differences are 6e-2 off."""
    is_call = row["kind"] == "call"
    # A forward gives the same answer at any strike, even one beyond the mesh.
    strike = 100 if is_call else np.array([100, 1e-3, 1e4])
    quanto = hj.Quanto(
        hj.European("call", strike, 3) if is_call else hj.Forward(strike, 3),
        rate=row["payment_rate"],
        fx_volatility=row["fx_volatility"],
        correlation=row["rho_spot_fx"],
        variance_correlation=row["rho_variance_fx"],
    )
    found = hj.price(model_of(row), hj.Market(100, row["asset_rate"], row["dividend"]), quanto)
    if not is_call:
        found, *far = found * np.exp(3 * row["payment_rate"]) + strike
        assert_allclose(far, row["price"], atol=3e-3)
    assert_allclose(found, row["price"], atol=1e-3)


@pytest.mark.slow
def test_the_default_variance_correlation_is_rho_times_the_other():
    (row,) = (x for x in table("quanto")[4:] if x["kind"] == "call" and x["rho_variance_fx"])
    quanto = hj.Quanto(hj.European("call", 100, 3), rate=0.04, fx_volatility=0.12, correlation=-0.5)
    solution = hj.solve(model_of(row), MARKET, quanto)
    assert abs(solution.price - row["price"]) < solution.error < 1e-2


@pytest.mark.slow
@pytest.mark.parametrize("kind, correlation", [("put", -0.6), ("call", 0.8)])
def test_an_american_against_quantlibs_quanto_engine(kind, correlation):
    fx = ql.BlackConstantVol(oracles.TODAY, ql.NullCalendar(), 0.15, ql.Actual360())
    curves = (oracles.curve(rate).currentLink() for rate in (0.05, 0.02))
    helper = ql.FdmQuantoHelper(*curves, fx, correlation, 1.0)
    option = hj.American(kind, 105, 1)
    theirs = ql.VanillaOption(
        oracles.payoff(option), ql.AmericanExercise(oracles.TODAY, oracles.date(1))
    )
    process, prices = oracles._black_scholes_process(100, 0.05, 0.01, 0.25), []
    for steps in (1000, 2000):
        theirs.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, helper, steps, 2000))
        prices.append(theirs.NPV())
    found = hj.price(MODEL, MARKET, hj.Quanto(option, **TERMS | {"correlation": correlation}))
    assert_allclose(found, 2 * prices[1] - prices[0], atol=1e-3)  # its steps are of first order


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape",
    [
        Shape("american", features=(*EVERYTHING, "one axis", "quanto")),
        Shape("asian", features=("one axis", "quanto")),
    ],
    ids=lambda shape: shape.style,
)
def test_other_contracts_against_the_independent_references(shape):
    for seed in range(2):
        case = net.draw(shape, seed)
        right, doubt = net.reference(case)
        assert abs(net.price(case) - right) < 1e-3 + doubt, case


def test_a_trade_is_settled_on_the_curve_of_the_currency_paid():
    market = hj.Market(100, hj.Curve([1, 2], [0.01, 0.02]), 0.01, as_of="2026-01-02")
    curve = hj.Curve(["2026-07-01", "2028-01-02"], [0.03, 0.05])  # the last is in 2 years
    call, terms = hj.European("call", STRIKES, "2028-01-02"), TERMS | {"rate": curve}
    forward_rate = (0.1 - 0.03 * 180 / 365) / (2 - 180 / 365)
    exact = closed_form() * np.exp(-forward_rate * 2 / 365)  # from a Sunday to the Tuesday
    for trade in (
        hj.Trade(hj.Quanto(call, **terms), settlement=2),
        hj.Quanto(hj.Trade(call, settlement=2), **terms),
    ):
        assert_allclose(hj.price(MODEL, market, trade), exact, atol=1e-4)


def test_it_ages_with_its_curve():
    later = hj.after(1, hj.Quanto(CALL, **TERMS | {"rate": hj.Curve([1, 2], [0.03, 0.04])}))
    assert later.maturity == 1
    assert_allclose(later.rate.zero_rates, [0.05])


def test_it_stands_in_a_file_of_trades(tmp_path):
    path = tmp_path / "book.csv"
    lines = "name,contract,kind,strike,maturity,quanto_rate,fx_volatility,fx_correlation\n"
    path.write_text(lines + "a,european,call,100,2,0.05,0.15,-0.6\nb,european,call,100,2,,,\n")
    book = hj.read_book(path)
    assert (book["a"][1], book["b"][1]) == (hj.Quanto(CALL, **TERMS), CALL)
    for cells, complaint in (("0.05,0.15,", "also needs fx_correlation"), ("0.05,15,0", "0 to 2")):
        path.write_text(f"{lines}a,european,call,100,2,{cells}\n")
        with pytest.raises(ValueError, match=complaint):
            hj.read_book(path)


HESTON = hj.Heston(0.04, 1.5, 0.04, 0.3, hj.Piecewise([1], [0.0, -0.9]))
IMPOSSIBLE = hj.Quanto(CALL, **TERMS, variance_correlation=-0.5)


@pytest.mark.parametrize(
    "attempt, complaint",
    [
        (lambda: hj.price(HESTON, MARKET, IMPOSSIBLE), "variance_correlation must be within"),
        (lambda: hj.Quanto(CALL, **TERMS | {"correlation": 1.2}), "between -1 and 1"),
        (lambda: hj.Quanto(CALL, **TERMS | {"fx_volatility": -1}), "fx_volatility must be zero"),
        (lambda: hj.Quanto(IMPOSSIBLE, **TERMS), "must not be a Quanto"),
        (lambda: hj.price(MODEL, MARKET, hj.Quanto(CALL, **TERMS | {"rate": [0, 0.1]})), "one"),
        (
            lambda: hj.price(MODEL, MARKET, hj.Quanto(CALL, **TERMS | {"correlation": {"a": 0}})),
            "only for a Basket",
        ),
        (lambda: hj.implied_volatility(10, MARKET, IMPOSSIBLE), "Quanto"),
        (lambda: hj.fourier_price(HESTON, MARKET, IMPOSSIBLE), "Quanto"),
        (lambda: hj.Barrier(IMPOSSIBLE, upper=130), "Quanto"),
    ],
)
def test_what_is_refused(attempt, complaint):
    with pytest.raises(ValueError, match=complaint):
        attempt()


@pytest.mark.slow
def test_impossible_correlations_give_nan_under_a_transform():
    heston = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.9)
    price, slopes = jax.value_and_grad(lambda x: hj.price(heston, MARKET, x))(IMPOSSIBLE)
    assert np.isnan(price) and np.isnan(slopes.correlation)
