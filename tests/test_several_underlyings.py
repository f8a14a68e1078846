"""`risk`, `ladder` and `explain` with several fits, and with trades that have to be simulated.

Most fits here are flat, so that a basket has a formula: Margrabe's, for the exchange of two assets.
"""

import argparse
import csv
import dataclasses
import io
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from checks import assert_allclose
from oracles import black_scholes
from scipy.stats import norm
from test_risk import levered, requoted

import hocjax as hj
from hocjax._cli import fixings, main

TODAY, TOMORROW, EXPIRY = "2026-03-05", "2026-03-06", "2027-03-05"
NUMBERS = {"a": 100.0, "b": 50.0, "vol_a": 0.2, "vol_b": 0.3, "rho": 0.4, "rate": 0.03, "time": 1.0}
LATER = {"as_of": TOMORROW, "maturity": 364 / 365}
YIELDS = {"A": 0.01, "B": 0.02}
LEGS = {"initial": {"A": 100, "B": 50}, "of": "sum", "weights": {"A": 1, "B": -1}}
EXCHANGE = hj.Basket(hj.European("call", 1e-9, EXPIRY), **LEGS)
PUT = hj.Trade(hj.European("put", 50, EXPIRY), underlying="B")
BOOK = hj.Book({"put": (3, PUT), "exchange": (-2, EXCHANGE)})


def flat(name, spot, volatility, rate=0.03, as_of=TODAY, maturity=1.0):
    quotes = hj.Quotes(
        strike=spot * np.array([0.9, 1, 1.1]),
        maturity=maturity,
        implied_volatility=volatility,
        spot=spot,
        rate=rate,
        dividend_yield=YIELDS[name],
        as_of=as_of,
    )
    return hj.calibrate(hj.BlackScholes, quotes)


@pytest.fixture(scope="module")
def fits():
    return {"A": flat("A", 100.0, 0.2), "B": flat("B", 50.0, 0.3)}


def margrabe(**changes):
    """The short position in the option to receive one A for two B."""
    a, b, vol_a, vol_b, rho, _, time = (NUMBERS | changes).values()
    a, b = a * np.exp(-YIELDS["A"] * time), 2 * b * np.exp(-YIELDS["B"] * time)
    deviation = np.sqrt((vol_a**2 + vol_b**2 - 2 * rho * vol_a * vol_b) * time)
    d = np.log(a / b) / deviation + deviation / 2
    return -2 * (a * norm.cdf(d) - b * norm.cdf(d - deviation))


def slope(name, order=1, step=1e-3):
    down, today, up = (margrabe(**{name: NUMBERS[name] + k * step}) for k in (-1, 0, 1))
    return (up - down) / (2 * step) if order == 1 else (up + down - 2 * today) / step**2


def puts(spot=50.0, volatility=0.3):
    return 3 * black_scholes("put", spot * np.exp(-YIELDS["B"]), 50, 1, 0.03, volatility)


@pytest.mark.slow
def test_a_baskets_greeks_are_by_underlying_and_match_margrabes(fits):
    found = hj.risk(fits, BOOK, correlation=0.4)
    assert found.simulated == ("exchange",)
    assert_allclose(found.value, [puts(), margrabe()], atol=0.02)
    assert abs(found.value[1] - margrabe()) < found.error[1] < 0.4
    for name, spot, volatility in ("A", "a", "vol_a"), ("B", "b", "vol_b"):
        assert_allclose(found.delta[name][1], slope(spot), rtol=5e-3)
        assert_allclose(found.sticky_delta[name][1], slope(spot), rtol=5e-3)
        assert_allclose(found.gamma[name][1], slope(spot, 2), rtol=0.06)
        assert_allclose(found.vega[name][1], slope(volatility), rtol=0.01)
        assert_allclose(found.vegas[name].sum(), found.vega[name].sum())
        assert_allclose(found.yield_rho[name][1], -NUMBERS[spot] * slope(spot), rtol=5e-3)
    assert_allclose(found.theta[1], -slope("time"), rtol=0.01)
    assert_allclose(found.correlation, [0, slope("rho")], rtol=0.01)
    assert abs(found.rho["A"][1] + found.rho["B"][1]) < 0.1 < abs(found.rho["B"][1])
    alone = hj.risk(fits["B"], hj.Book({"put": BOOK["put"]}))
    assert (found.delta["A"][0], found.delta["B"][0]) == (0, alone.delta[0])

    frame = found.to_frame()
    assert [*zip(frame.index, frame.underlying, frame.method, strict=True)] == [
        ("put", "B", "PDE"),
        ("exchange", "A", "simulation"),
        ("exchange", "B", "simulation"),
    ]
    assert_allclose(frame.value.sum(), found.value.sum())
    assert re.search(r"(?s)total +A .*noise +B .*Simulated within", str(found))
    figure = hj.plot.risk(found)
    assert [x.get_title()[:2] for x in figure.axes if x.get_title()] == ["A:", "B:"]
    plt.close(figure)


def test_a_ladder_moves_every_underlying(fits):
    found = hj.ladder(fits, BOOK, spots=[0.9, 1], volatilities=[0, 0.05], correlation=0.4)

    def value(factor, shift):
        moved = {"a": 100 * factor, "b": 50 * factor, "vol_a": 0.2 + shift, "vol_b": 0.3 + shift}
        return margrabe(**moved) + puts(50 * factor, 0.3 + shift)

    exact = [[value(factor, shift) - value(1, 0) for shift in (0, 0.05)] for factor in (0.9, 1)]
    assert_allclose(found.change, exact, atol=5e-3)
    assert "'exchange'" in str(found)


@pytest.mark.slow
def test_a_baskets_terms_include_its_cross_gamma(fits):
    after = {"B": flat("B", 49.0, 0.29, **LATER), "A": flat("A", 101.5, 0.21, **LATER)}
    found = hj.explain(fits, after, BOOK, correlation=0.4)
    exact = margrabe(a=101.5, b=49, vol_a=0.21, vol_b=0.29, time=364 / 365) - margrabe()
    curvature = margrabe(a=100.15, b=49.9) + margrabe(a=99.85, b=50.1) - 2 * margrabe()
    assert_allclose(found.change[1], exact, atol=5e-3)
    assert_allclose(found.delta[1], 1.5 * slope("a") - slope("b"), rtol=5e-3)
    assert_allclose(found.gamma[1], 50 * curvature, rtol=0.08)
    assert_allclose(found.vega[1], (slope("vol_a") - slope("vol_b")) / 100, rtol=0.03)
    assert_allclose(found.theta[1], -slope("time") / 365, rtol=0.02)
    same = hj.explain(fits, fits, BOOK, correlation=0.4).to_frame().drop(columns="events")
    assert not same.to_numpy().any()


@pytest.mark.slow
def test_a_note_is_called_overnight_on_its_worst_asset(fits):
    note = hj.Autocallable(
        ["2026-03-02", TOMORROW, EXPIRY],
        strike=100,
        trigger=100,
        coupon=2,
        coupon_barrier=90,
        protection=70,
        memory=True,
    )
    book = hj.Book({"note": (3, hj.Basket(note, {"A": 100, "B": 49}))})
    after = {k: flat(k, x, 0.25, **LATER) for k, x in {"A": 101.0, "B": 49.5}.items()}
    closes = {"A": {"2026-03-02": 104}, "B": {"2026-03-02": 44}}  # so that coupon was missed
    found = hj.explain(fits, after, book, correlation=0.4, fixings=closes)
    assert_allclose(found.after, [3 * 104])
    assert found.events == ("fixed, ended",)
    with pytest.raises(ValueError, match=r"'note'.*2026-03-02.*'B' has no close"):
        hj.risk(fits, book, correlation=0.4, fixings={"A": closes["A"]})


@pytest.mark.slow
def test_a_baskets_vegas_under_a_leverage_agree_with_the_pdes():
    fit, put = levered(requoted()), hj.European("put", 95, 0.9)
    book = hj.Book({"solved": put, "simulated": hj.Basket(put, {"A": 100})})
    found = hj.risk({"A": fit}, book)
    assert_allclose(found.value[1], found.value[0], atol=found.error[1])
    for name, share in {"delta": 0.02, "sticky_delta": 0.02, "vega": 0.02, "gamma": 0.1}.items():
        assert_allclose(*getattr(found, name)["A"], rtol=share, err_msg=name)
    assert_allclose(*found.rho["A"], rtol=0.02)
    assert_allclose(*found.theta, rtol=0.1)


@pytest.mark.slow
def test_one_fit_simulates_what_the_pde_refuses():
    """A floor that is never reached changes nothing but the method."""
    fit, free = levered(requoted()), hj.Cliquet([0, 0.4, 0.8], local_floor=-0.05, local_cap=0.05)
    book = hj.Book({"free": free, "floored": dataclasses.replace(free, floor=-1)})
    found = hj.risk(fit, book, tol=1e-4)
    assert list(found.to_frame().method) == ["PDE", "simulation"]
    assert_allclose(*found.value, atol=found.error.sum())
    assert_allclose(*found.vega, atol=0.003)
    assert "noise" in str(found)


@pytest.mark.parametrize(
    ("option", "options", "message"),
    [
        (PUT.contract, {}, "'it': say which of 'A', 'B'"),
        (hj.Trade(PUT.contract, underlying="C"), {}, "'it': there is no fit for 'C'"),
        (EXCHANGE, {}, "'it': a Basket needs its assets' correlation"),
        (EXCHANGE, {"correlation": [[1, 2], [2, 1]]}, "correlation must be between"),
        (PUT, {"fixings": {TODAY: 50}}, "fixings must map some of their names"),
        (hj.Basket(hj.American("put", 100, 1), {"A": 1}), {}, "'it'.*early exercise"),
    ],
)
def test_refusals(fits, option, options, message):
    with pytest.raises(ValueError, match=message):
        hj.ladder(fits, hj.Book({"it": option}), spots=0.9, **options)


def test_fits_that_do_not_go_together_are_refused(fits):
    with pytest.raises(ValueError, match=f"same date, but 'A' has {TODAY}, 'B' has {TOMORROW}"):
        hj.risk(fits | {"B": flat("B", 50.0, 0.3, as_of=TOMORROW)}, BOOK)
    with pytest.raises(ValueError, match="'exchange': a Basket needs a fit for each asset"):
        hj.risk(fits["B"], BOOK)
    with pytest.raises(ValueError, match="map the same names"):
        hj.explain(fits, {"A": fits["A"]}, BOOK)


FILE = f"""name,quantity,kind,strike,maturity,underlying,initial,of,weights
put,3,put,50,{EXPIRY},B,,,
exchange,-2,call,1e-9,{EXPIRY},,A=100; B=50,sum,"A=1,B=-1"
"""


def test_a_file_has_baskets():
    assert dict(hj.read_book(io.StringIO(FILE))) == dict(BOOK)
    local = 'kind;strike;maturity;initial\nput;100;1;"^GDAXI=4.468,5; EURUSD=X=1,08"\n'
    ((_, basket),) = hj.read_book(io.StringIO(local)).values()
    assert dict(basket.initial) == {"^GDAXI": 4468.5, "EURUSD=X": 1.08}
    faults = {"A=1; A=2,": "each named once", "A=1 B=2,": "as in", ",best": "also needs initial"}
    for cells, message in faults.items():
        with pytest.raises(ValueError, match=f"line 2.*{message}"):
            hj.read_book(io.StringIO(f"kind,strike,maturity,initial,of\nput,100,1,{cells}\n"))


def test_a_frames_cell_may_be_a_dict():
    row = {"kind": "put", "strike": 100, "maturity": 1, "initial": {"A": 100.5, "B": 50}}
    ((_, basket),) = hj.read_book(pd.DataFrame([row])).values()
    assert dict(basket.initial) == row["initial"]


def test_one_file_may_hold_each_underlyings_closes(tmp_path):
    (path := tmp_path / "closes.csv").write_text("Date,X,Y\n2026-03-02,110,40\n")
    fixings.add_arguments(parser := argparse.ArgumentParser())

    def read(*columns):
        flags = [f"--fixings={x}={path}" for x in "AB"] + [f"--fixings-column={x}" for x in columns]
        return {k: [*x.values()] for k, x in fixings.read(parser.parse_args(flags), YIELDS).items()}

    assert read("A=X", "B=Y") == {"A": [110], "B": [40]}
    for columns in ("X",), ("X", "Y"):
        with pytest.raises(ValueError, match="--fixings-column NAME=HEADER"):
            read(*columns)


def test_a_list_is_read_at_the_level_of_its_own_underlying():
    rows = [f"asian,call,{x},1,{name}," for x, name in ((4000, "A"), (90, "B"), (95, "B"))]
    text = 'contract,kind,strike,times,underlying,fixed\n{}"4,100"\n{}"90,100"\n{}\n'.format(*rows)
    first, second, _ = (x.contract.fixed for _, x in hj.read_book(io.StringIO(text)).values())
    assert (list(first), list(second)) == ([4100], [90, 100])


def test_a_brokers_positions_keep_their_underlyings():
    export = "Symbol,Quantity\nSPXW  260618C05000000,-2\nXYZ,150\nABC,10\n"
    book = hj.read_book(io.StringIO(export), underlying=["XYZ", "SPX"])
    assert [(size, x.underlying) for size, x in book.values()] == [(-200, "SPX"), (150, "XYZ")]
    assert "left out: 'ABC'" in str(book)


def test_the_command_takes_a_fit_for_each_underlying(fits, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fits["A"].save("a=1.json")
    fits["B"].save("b.json")
    (tmp_path / "book.csv").write_text(FILE)

    def run(flags):
        models = "--model A=a=1.json --model B=b.json"
        return main(f"risk book.csv {models} --spots 0.9 --format csv {flags}".split())

    assert run("--correlation 0.9 --correlation B,A=0.4") == 0
    out, err = capsys.readouterr()
    (row,) = csv.DictReader(out.splitlines())
    exact = margrabe(a=90, b=45) + puts(45) - margrabe() - puts()
    assert_allclose(float(row["change"]), exact, atol=5e-3)
    assert "Simulated" in err
    for flags, message in {
        "--correlation A,C=0.4": "expected two of 'A', 'B'",
        "--model b.json": "give each underlying once",
        "": "needs its assets' correlation",
    }.items():
        assert run(flags) != 0
        assert message in capsys.readouterr().err
