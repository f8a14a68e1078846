"""`explain`, against Black's formula and full repricing, with its picture and its command."""

import csv
import dataclasses
import io
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import QuantLib as ql
from checks import assert_allclose
from scipy.stats import norm
from test_risk import EXOTICS, MILD, QUOTES, Call, heston, levered, quoted

import hocjax as hj
from hocjax._cli import main

FRIDAY, MONDAY, TUESDAY = "2026-03-06", "2026-03-09", "2026-03-10"
TERMS = ["theta", "delta", "gamma", "vega", "rho"]
SKEW = -0.005 * np.tanh(np.log(QUOTES.strike / 100) / 0.1)


def quotes_on(day, days=0, shift=0.0, **market):
    """The quotes, `days` nearer to their expiries."""
    return hj.Quotes(
        strike=QUOTES.strike,
        maturity=QUOTES.maturity - days / 365,
        implied_volatility=QUOTES.implied_volatility + shift,
        as_of=day,
        **{"spot": 100, "rate": 0.03, "dividend_yield": 0.01} | market,
    )


@pytest.fixture(scope="module")
def fit():
    return levered(quotes_on(MONDAY))


@pytest.fixture(scope="module")
def plain():
    return heston(quotes_on(FRIDAY))


def black(indices, days=0.0, spot=100.0, shift=0.0, rate=0.03, dividend_yield=0.01):
    some = QUOTES[indices]
    side, left = np.where(some.is_call, 1, -1), some.maturity - days / 365
    forward = spot * np.exp((rate - dividend_yield) * left)
    deviation = (some.implied_volatility + shift) * left**0.5
    d = np.log(forward / some.strike) / deviation + deviation / 2
    value = forward * norm.cdf(side * d) - some.strike * norm.cdf(side * (d - deviation))
    return side * np.exp(-rate * left) * value


def left_over(found):
    frame = found.to_frame()
    return (frame.unexplained.abs() / frame[TERMS].abs().sum(axis=1)).to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("indices", [[5, 23, 36, 37], [*range(31, 44)]], ids=["few", "many"])
def test_a_quoted_european_has_blacks_terms(fit, indices):
    market = {"spot": 98.5, "rate": hj.Curve([0.4, 1], [0.031, 0.032]), "dividend_yield": 0.009}
    after = hj.calibrate_leverage(fit, quotes_on(TUESDAY, 1, 0.005, **market))
    found, today, h = hj.explain(fit, after, quoted(indices)), black(indices), 1e-3
    up, down = black(indices, spot=100 + 1.5 * h), black(indices, spot=100 - 1.5 * h)
    left = QUOTES.maturity[indices]
    rise = -np.log(after.market.discount(left)) / left - 0.03
    wanted = {
        "theta": (black(indices, days=h) - today) / h,
        "delta": (down - up) / (2 * h),
        "gamma": (up - 2 * today + down) / (2 * h**2),
        "vega": (black(indices, shift=0.005 * h) - today) / h,
        "rho": (black(indices, rate=0.03 + h * rise, dividend_yield=0.01 - h / 1e3) - today) / h,
    }
    for name, amounts in wanted.items():
        assert_allclose(getattr(found, name), amounts, rtol=0.03, err_msg=name)
    assert not found.model.any() and not found.cash.any() and not any(found.events)


@pytest.mark.slow
@pytest.mark.parametrize("refit", [levered, heston])
def test_what_is_left_of_exotics_is_of_second_order(refit):
    before = refit(quotes_on(MONDAY))

    def explained(size):
        day = np.datetime64(MONDAY) + np.timedelta64(size, "D")
        after = refit(quotes_on(day, size, size * (SKEW + 0.003), spot=100 - 0.75 * size))
        return hj.explain(before, after, EXOTICS), after

    (half, _), (whole, after) = explained(1), explained(2)
    later = hj.price(after.model, after.market, hj.after("2d", EXOTICS))
    assert_allclose(whole.change, later - hj.price(before.model, before.market, EXOTICS), atol=0.01)
    assert np.all(left_over(whole) < 0.05)
    assert 3 < np.abs(whole.unexplained).sum() / np.abs(half.unexplained).sum() < 5.5
    assert_allclose(whole.delta, -1.5 * hj.risk(before, EXOTICS).sticky_delta, rtol=1e-3)


@pytest.mark.slow
def test_a_plain_fits_terms_against_fitting_again(plain):
    book, options = quoted([21, 36]), QUOTES[[21, 36]].options
    found = hj.explain(plain, heston(quotes_on(MONDAY, 3, spot=98.5, rate=0.032)), book)

    def value(days=0, **market):
        again = heston(quotes_on(FRIDAY, days, **market))
        left = dataclasses.replace(options, maturity=options.maturity - days / 365)
        return np.asarray(hj.fourier_price(again.model, again.market, left))

    assert_allclose(found.theta, (value(3) - value(-3)) / 2, rtol=0.01)
    assert_allclose(found.rho, (value(rate=0.032) - value(rate=0.028)) / 2, rtol=0.01)
    assert_allclose(found.gamma, (value(spot=98.5) + value(spot=101.5)) / 2 - value(), rtol=0.02)
    assert_allclose(found.model, [0, 0], atol=2e-3)


@pytest.mark.slow
def test_two_equal_fits_explain_nothing(fit, plain):
    for each in (fit, plain):
        frame = hj.explain(each, each, quoted([36]) | EXOTICS).to_frame()
        assert frame.columns.tolist() == [
            "change",
            "cash",
            *TERMS,
            "unexplained",
            "model",
            "events",
        ]
        assert not frame.to_numpy().any()


@pytest.mark.slow
def test_a_change_of_the_parameters_is_shown_and_is_not_vega(fit):
    after = hj.calibrate_leverage(dataclasses.replace(MILD, xi=0.45), fit.quotes)
    found = hj.explain(fit, after, EXOTICS | quoted([36]))
    was, now = (hj.price(each.model, each.market, EXOTICS) for each in (fit, after))
    assert not found.vega.any() and abs(found.model[1]) > 0.1
    assert_allclose(found.model, [*(now - was), 0], atol=0.01)
    assert_allclose(found.unexplained, found.model, atol=0.005)
    assert "xi from 0.3 to 0.45" in str(found)


@pytest.mark.slow
def test_the_later_fit_may_have_other_quotes(fit):
    quotes = quotes_on(TUESDAY, 1, 0.005, spot=99)
    kept = (np.arange(45) >= 15) & (np.arange(45) % 3 > 0)  # no first expiry, and fewer strikes
    found = hj.explain(fit, hj.calibrate_leverage(fit, quotes[kept]), quoted([36, 37]))
    assert_allclose(found.vega, black([36, 37], shift=0.005) - black([36, 37]), rtol=0.03)
    assert "25 of the 45 earlier quotes" in str(found)


@pytest.mark.slow
def test_a_weekend_with_expiries_a_knock_and_a_dividend():
    before = levered(quotes_on(FRIDAY, dividends={MONDAY: 1.0}))
    after = hj.calibrate_leverage(before, quotes_on(MONDAY, 3, spot=97))
    december = hj.European("call", 100, "2026-12-18")
    book = {
        "expired": (2, hj.European("call", 95, FRIDAY)),
        "in years": (2, hj.European("call", 95, 0)),
        "expires": hj.European("put", 99, MONDAY),
        "settles": hj.Trade(hj.European("call", 95, FRIDAY), settlement=2),
        "knocked": hj.Trade(hj.Barrier(december, lower=98), start=FRIDAY),
        "knocked in years": hj.Barrier(hj.European("call", 100, 0.9), lower=98),
        "share": (10, hj.Share()),
        "forward": (-10, hj.Forward(100, "2026-12-18")),
    }
    frame = hj.explain(before, after, hj.Book(book)).to_frame()
    events = ["paid", "paid", "fixed, ended", "", *["knocked, ended"] * 2, "paid", ""]
    assert frame.events.tolist() == events
    assert_allclose(frame.cash, [10, 10, 0, 0, 0, 0, 10, 0])
    assert_allclose(frame.loc[["expired", "in years", "settles"], ["change", *TERMS]], 0, atol=3e-3)
    for name, later in {"expires": 2, "knocked": 0}.items():
        earlier = hj.price(before.model, before.market, book[name])
        assert_allclose(frame.change[name], later - earlier, atol=2e-3)
    # The spot fell by 3, of which 1 was the dividend.
    assert_allclose(
        frame.loc["share", ["change", *TERMS]].tolist(), [-20, 0, -20, 0, 0, 0], atol=1e-9
    )
    assert_allclose(frame.delta["forward"], 20 * np.exp(-0.01 * 287 / 365), rtol=1e-4)
    assert_allclose(frame.unexplained[["share", "forward"]], [0, 0], atol=0.01)


def test_fits_that_cannot_be_compared(plain):
    def having(**state):
        return dataclasses.replace(
            plain, quotes=plain.quotes._with_state(vars(plain.quotes) | state)
        )

    monday = dataclasses.replace(plain, quotes=plain.quotes.moved(as_of=MONDAY))
    for before, after, message in [
        (plain, MILD, "after must be a Fit"),
        (having(as_of=None), plain, "before has no date"),
        (plain, dataclasses.replace(plain, converged=False), "after did not converge"),
        (monday, plain, "Swap the two fits"),
        (plain, having(exercise="american"), "cannot be compared"),
        (plain, having(market=hj.Market(1.0)), "different units"),
    ]:
        with pytest.raises(ValueError, match=message):
            hj.explain(before, after, EXOTICS)
    with pytest.raises(ValueError, match="trade 'odd': its time 0.004 falls between"):
        hj.explain(plain, monday, hj.Book({"odd": hj.European("put", 100, 0.004)}))
    with pytest.raises(ValueError, match="trade 'own': .* only a built-in contract"):
        hj.explain(plain, monday, hj.Book({"own": Call(100, 1 / 365)}))
    with pytest.raises(ValueError, match="trade 'a': .* fixing of 2026-03-05"):
        hj.explain(plain, monday, hj.Book({"a": hj.Asian("put", 100, ["2026-03-05", TUESDAY])}))


@pytest.mark.slow
def test_the_command_and_its_picture_keep_names_as_text(plain, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    after = heston(quotes_on(MONDAY, 3, 0.005, spot=101))
    plain.save("friday.json")
    after.save("monday.json")
    name = r"=$\nosuch{x$"
    Path("book.csv").write_text(
        "name,quantity,kind,strike,maturity,settlement\n"
        f"{name},-3,put,95,2026-12-18,\nold,1,call,90,2026-03-05,1\n"
    )
    Path("closes.csv").write_text("date,close\n2026-03-05,99\n")
    command = ["explain", "book.csv", "--before", "friday.json", "--after", "monday.json"]
    flags = ["--fixings", "closes.csv", "--calendar", "NYSE", "--format", "csv", "--plot", "a.svg"]
    assert main(command + flags) == 0
    put, old = csv.DictReader(io.StringIO(capsys.readouterr().out))
    was, now = (
        hj.fourier_price(each.model, each.market, hj.European("put", 95, "2026-12-18"))
        for each in (plain, after)
    )
    assert put["name"] == f"'{name}" and abs(float(put["change"]) + 3 * (now - was)) < 6e-3
    assert (old["cash"], old["events"]) == ("9.0", "paid")
    assert name in Path("a.svg").read_text()
    assert main([*command, "--plot", "monday.json"]) == 2
    assert main(command) == 2 and "fixing of 2026-03-05" in capsys.readouterr().err

    found = hj.explain(plain, after, hj.read_book("book.csv"), fixings={"2026-03-05": 99})
    figure = hj.plot.explain(found)
    first, *_, last = figure.axes[0].patches
    ends = [first.get_y(), last.get_y() + last.get_height()]
    assert_allclose(ends, [found.before.sum(), found.after.sum()])
    plt.close(figure)


@pytest.mark.slow
def test_the_premium_of_american_quotes_is_counted_once():
    """Only the date and the rate move. The prices are QuantLib's, at unchanged volatilities."""
    strikes, today = np.arange(80.0, 121, 4), ql.Date(9, 3, 2026)
    kinds = np.where(strikes <= 100, "put", "call")

    def quotes(days, rate):
        ql.Settings.instance().evaluationDate = day = today + days
        spot, count = ql.QuoteHandle(ql.SimpleQuote(100.0)), ql.Actual365Fixed()
        curve, prices = ql.YieldTermStructureHandle(ql.FlatForward(day, rate, count)), []
        for kind, strike in zip(kinds, strikes, strict=True):
            flat = ql.BlackConstantVol(day, ql.NullCalendar(), 0.35 - 0.0015 * strike, count)
            process = ql.BlackScholesProcess(spot, curve, ql.BlackVolTermStructureHandle(flat))
            payoff = ql.PlainVanillaPayoff(getattr(ql.Option, kind.title()), strike)
            option = ql.VanillaOption(payoff, ql.AmericanExercise(day, today + 273))
            option.setPricingEngine(ql.QdFpAmericanEngine(process))
            prices.append(option.NPV())
        terms = {"kind": kinds, "strike": strikes, "maturity": (273 - days) / 365, "price": prices}
        market = {"spot": 100, "rate": rate, "dividend_yield": 0, "as_of": day.to_date()}
        return hj.Quotes(**terms, **market, exercise="american")

    before = levered(quotes(0, 0.05))
    after = hj.calibrate_leverage(before, quotes(3, 0.052))
    found = hj.explain(before, after, hj.Book({"put": hj.American("put", 96, 273 / 365)}))
    assert_allclose(found.change, after.quotes.price[4] - before.quotes.price[4], rtol=0.02)
    assert left_over(found) < 0.02
