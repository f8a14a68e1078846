"""`hocjax price`: what its flags mean, and how it writes. test_cli.py checks its numbers."""

import dataclasses
import json
import re
import shlex
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from checks import assert_allclose
from reference import stated_fit

import hocjax as hj
from hocjax._cli import main, price
from hocjax._implied.resolved import resolved_volatility

PAPER = {"v0": 0.1, "kappa": 2, "theta": 0.1, "xi": 0.1, "rho": -0.5}
GRID = hj.Grid(spots=33, variances=11, steps=4)


@pytest.fixture
def run(monkeypatch, capsys):
    """Run the command, with the solve and its Greeks replaced by a record of the call."""
    call = SimpleNamespace(prices=7.6, errors=1e-4)
    greeks = {"delta": -0.4, "gamma": 0.017, "theta": -1e-9, "vega": 17.0, "rho": np.inf}

    def results(market, option, grid=None):
        ones = np.ones(np.broadcast(market.spot, *option._arrays().values()).shape)
        numbers = greeks | {"price": call.prices, "error": call.errors}
        return SimpleNamespace(grid=grid or GRID, **{k: x * ones for k, x in numbers.items()})

    def solve(model, market, option, *, grid=None, tol=None):
        vars(call).update(model=model, market=market, option=option, grid=grid, tol=tol)
        return results(market, option, grid)

    def run(flags="", **changes):
        vars(call).update(changes)
        call.status = main(["price", *shlex.split(flags)])
        call.out, call.err = capsys.readouterr()
        return call

    monkeypatch.setattr(hj, "solve", solve)
    monkeypatch.setattr(price, "greeks_on_held_mesh", lambda solution: solution)
    return run


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ("", hj.Heston(**PAPER)),
        ("--model bates --jump-mean -0.2", hj.Bates(*PAPER.values(), 0.5, -0.2, 0.15)),
        (
            "--model garch --intensity 2 --jump-mean 0 --jump-volatility 0.1",
            hj.WithJumps(hj.Garch(**PAPER), 2, 0, 0.1),
        ),
        ("--model garch --v0 .04 --rho -7e-1", hj.Garch(0.04, 2, 0.1, 0.1, -0.7)),
        ("--model three-halves --kappa 20 --xi 8 --rho -1", hj.ThreeHalves(0.1, 20, 0.1, 8, -1)),
        ("--model ThreeHalves --theta 0 --rho=-.5", hj.ThreeHalves(0.1, 2, 0, 0.1, -0.5)),
        (
            "--rho -0.7,0.5:-0.5,1:0",
            hj.Heston(**PAPER | {"rho": hj.Piecewise([0.5, 1], [-0.7, -0.5, 0])}),
        ),
    ],
)
def test_model_flags(run, flags, model):
    assert run(flags).model == model


def test_market_flags(run):
    call = run("--spot 50 --rate 0.5:-0.01,2:0.04 --dividend-yield -1e-2 --dividends 0.2:1,0.4:2")
    curve, cash = hj.Curve([0.5, 2], [-0.01, 0.04]), hj.Dividends([0.2, 0.4], [1, 2])
    assert call.market == hj.Market(50, curve, -0.01, cash)
    assert call.option.strike.tolist() == [40, 42.5, 45, 47.5, 50, 52.5, 55, 57.5, 60]
    assert run("--dividends none").market == hj.Market(100, 0.05)


def test_times_as_lengths_and_dates(run):
    call = run("--strike 100 --maturity 30d,2w,6m,1y,2026-04-17,1m:3m:1m --as-of 2026-03-04")
    expected = [30 / 365, 14 / 365, 0.5, 1, 44 / 365, 1 / 12, 2 / 12, 3 / 12]
    assert call.option.maturity.tolist() == expected
    call = run("--as-of 2026-03-04 --theta 0.04,2027-03-04:0.09 --rate 2026-05-16:0.03,2y:0.04")
    assert call.model.theta == hj.Piecewise([1], [0.04, 0.09])
    assert call.market.rate == hj.Curve([0.2, 2], [0.03, 0.04])
    call = run("--contract bermudan --as-of 2026-03-04 --exercise-times 2026-03-11:2026-03-25:1w")
    assert call.option.exercise_times.tolist() == [7 / 365, 14 / 365, 21 / 365]


def test_a_range_never_misses_its_end_silently(run):
    flags = "--contract bermudan --as-of 2026-03-04 --exercise-times 2026-03-31:2026-05-{}:1m"
    assert run(flags.format(31)).option.exercise_times.tolist() == [27 / 365, 57 / 365, 88 / 365]
    call = run(flags.format(15))
    assert call.status == 2 and "miss its end, and stop at 2026-04-30" in call.err
    call = run("--strike 90:100:4")
    assert (call.status, call.option.strike.tolist()) == (0, [90, 94, 98])
    assert call.err.startswith("hocjax: warning: the steps of '90:100:4' miss its end")


def test_a_dividend_dated_today_or_earlier_is_ignored_with_a_note(run):
    call = run("--as-of 2026-03-04 --dividends 2025-12-19:1,2026-03-04:2,2026-03-20:3,6m:4")
    assert call.market.dividends == hj.Dividends([16 / 365, 0.5], [3, 4])
    assert (call.status, call.err.count("is ignored")) == (0, 2)


def test_a_saved_fit_dates_the_flags_and_its_dividends_follow_as_of(run):
    fit = Path(__file__).parent / "data" / "fit_v2.json"
    call = run(f"--model {fit} --strike 100 --maturity 2027-01-02")
    assert call.option.maturity.tolist() == [1]
    assert call.market.dividends == hj.Dividends([73 / 365, 219 / 365], [1.25, 1.5])
    call = run(f"--model {fit} --as-of 2026-03-16")
    assert call.market.dividends == hj.Dividends([146 / 365], [1.5]) and "ignored" in call.err


@pytest.mark.parametrize(
    ("flags", "option", "title"),
    [
        (
            "--kind call --strike 90,100 --maturity 1,2",
            hj.European("call", [90, 100, 90, 100], [1, 1, 2, 2]),
            "European call",
        ),
        (
            "--contract american --strike 0.1:0.3:0.1,5:6:2",
            hj.American("put", [0.1, 0.2, 0.3, 5], [0.5] * 4),
            "American put",
        ),
        (
            "--contract bermudan --strike 90 --exercise-times 0.5:1.5:0.5",
            hj.Bermudan("put", [90], [0.5, 1, 1.5]),
            "Bermudan put, exercise at 0.5, 1, 1.5",
        ),
        (
            "--strike 90 --lower 80",
            hj.Barrier(hj.European("put", [90], [0.5]), lower=80),
            "European put, knock-out, lower barrier 80",
        ),
        (
            "--contract digital --strike 90 --upper 120 --knock in --rebate 2",
            hj.Barrier(hj.Digital("put", [90], [0.5]), upper=120, knock="in", rebate=2),
            "Digital put, knock-in, upper barrier 120, rebate 2",
        ),
        (
            "--contract no-touch --lower 80 --upper 120 --maturity 1,2",
            hj.NoTouch([1, 2], 80, 120),
            "No-touch, lower barrier 80, upper barrier 120",
        ),
        (
            "--contract american --strike 90 --lower 80 --window 0.1:3m",
            hj.Barrier(hj.American("put", [90], [0.5]), lower=80, watch=hj.Window(0.1, 0.25)),
            "American put, knock-out, lower barrier 80, watched from 0.1 to 0.25",
        ),
        (
            "--contract one-touch --upper 120 --pay maturity --watch 3m,6m",
            hj.OneTouch([0.5], upper=120, pay="maturity", watch=[0.25, 0.5]),
            "One-touch, upper barrier 120, paid at maturity, watched at 0.25, 0.5",
        ),
        (
            "--contract forward-start --kind call --moneyness 0.9,1 --start 3m",
            hj.ForwardStart("call", [0.9, 1], 0.25, [0.5, 0.5]),
            "Forward-start call, struck at time 0.25",
        ),
        (
            "--contract autocallable --times 6m,1y --trigger 100 --coupon 2 --coupon-barrier 80 "
            "--protection 70 --memory",
            hj.Autocallable(
                [0.5, 1],
                strike=[100],
                trigger=100,
                coupon=2,
                coupon_barrier=80,
                protection=70,
                memory=True,
            ),
            "Autocallable, observed at 0.5, 1, trigger 100, coupon 2, coupon barrier 80, "
            "protection 70, with memory",
        ),
        (
            "--contract asian --floating --average geometric --times 6m,1y --fixed 99,101",
            hj.Asian("put", None, [0.5, 1], average="geometric", fixed=[99, 101]),
            "Asian put, observed at 0.5, 1, floating strike, average geometric, fixed at 99, 101",
        ),
        (
            "--contract lookback --kind call --strike 90,100 --times 1",
            hj.Lookback("call", [1], strike=[90, 100]),
            "Lookback call, observed at 1",
        ),
        (
            "--contract cliquet --times 0,1 --local-floor -0.1 --local-cap 0.1 --floor 0",
            hj.Cliquet([0, 1], local_floor=-0.1, local_cap=0.1, floor=0),
            "Cliquet, observed at 0, 1, local floor -0.1, local cap 0.1, floor 0",
        ),
        (
            "--contract cliquet --times 0,1 --local-floor 0 --local-cap inf --floor -inf",
            hj.Cliquet([0, 1], local_floor=0, local_cap=np.inf),
            "Cliquet, observed at 0, 1, local floor 0, local cap inf",
        ),
        (
            "--contract cliquet --times 0,1 --cap 0.2",
            hj.Cliquet([0, 1], local_floor=-np.inf, local_cap=np.inf, cap=0.2),
            "Cliquet, observed at 0, 1, local floor -inf, local cap inf, cap 0.2",
        ),
        (
            "--contract autocallable --times 1,2 --trigger inf,100 --coupon 2 "
            "--coupon-barrier 80 --protection 60",
            hj.Autocallable(
                [1, 2],
                trigger=[np.inf, 100],
                coupon=2,
                coupon_barrier=80,
                protection=60,
                strike=[100],
            ),
            "Autocallable, observed at 1, 2, trigger inf, 100, coupon 2, coupon barrier 80, "
            "protection 60",
        ),
        (
            "--contract variance-swap --strike 0.04 --times 1 --fixed 99 --years 2",
            hj.VarianceSwap([0.04], [1], fixed=[99], years=2),
            "Variance-swap, observed at 1, years 2, fixed at 99",
        ),
        (
            "--contract target-forward --times 1 --target 5 --last none",
            hj.TargetForward("put", [100], [1], target=5, last="none"),
            "Target-forward put, observed at 1, target 5, gearing 1, last none",
        ),
    ],
)
def test_contract_flags(run, flags, option, title):
    call = run(flags)
    assert (call.status, call.option, call.out.splitlines()[0]) == (0, option, title)
    assert ("implied vol" in call.out) == isinstance(option, hj.European)


def test_a_grid_or_a_tolerance(run):
    assert run("--grid 65x21x9").grid == hj.Grid(spots=65, variances=21, steps=9)
    call = run("--tol 1e-5")
    assert (call.grid, call.tol) == (None, 1e-5)


def test_flags_override_a_saved_fit(run, tmp_path):
    quotes = hj.Quotes(strike=[80, 90], maturity=[1, 2], implied_volatility=0.2, spot=90, rate=0.01)
    model = hj.Garch(0.04, 1, hj.Piecewise([1], [0.04, 0.09]), 0.5, -0.3)
    fit = stated_fit(model, quotes)
    dataclasses.replace(fit, converged=False).save(tmp_path / "fit.json")
    assert "warning: the fit" in run(f"--model {tmp_path}/fit.json").err
    fit.save(tmp_path / "fit.json")
    call = run(f"--model {tmp_path}/fit.json")
    assert (call.model, call.market) == (model, fit.market)
    call = run(f"--model {tmp_path}/fit.json --xi 0 --spot 95 --dividend-yield 0.03")
    assert call.model == hj.Garch(0.04, 1, model.theta, 0, -0.3)
    assert call.market == hj.Market(95, fit.market.rate, 0.03)

    (tmp_path / "fit.json").write_text("{")
    call = run(f"--model {tmp_path}/fit.json")
    assert call.status == 2 and "fit.json" in call.err


def test_the_table(run):
    prices = np.array([7.6, 1e-9, 10.0, 0.1])
    assert run("--strike 100,50 --maturity 0.5,1", prices=prices).out.splitlines()[4:] == [
        "Vega is per unit of sqrt(v0), the model's volatility today, with all else fixed.",
        "",
        "maturity  strike    price    error  implied vol    delta    gamma       theta   vega",
        "     0.5     100   7.6000  1.0e-04       31.58%  -0.4000  0.01700  -1.000e-09  17.00",
        "     0.5      50   0.0000  1.0e-04            -  -0.4000  0.01700  -1.000e-09  17.00",
        "",
        "       1     100  10.0000  1.0e-04       31.70%  -0.4000  0.01700  -1.000e-09  17.00",
        "       1      50   0.1000  1.0e-04       33.24%  -0.4000  0.01700  -1.000e-09  17.00",
    ]


@pytest.mark.parametrize(
    ("price", "error", "shown"),
    [
        (7.123456789, 3e-7, "7.1234568"),
        (7.123456789e-8, 1e-12, "7.12346e-08"),
        (7.123456789e7, 1e3, "71234568"),
        (0, 0, "0.00000"),
    ],
)
def test_the_table_suits_any_scale(run, price, error, shown):
    assert run("--strike 100", prices=price, errors=error).out.split("\n")[-2].split()[2] == shown


def test_csv_and_json_hold_every_digit_and_no_nan(run):
    flags = "--contract no-touch --lower 80 --format"
    assert run(f"{flags} csv", prices=1 / 3).out == (
        "maturity,strike,price,error,implied_volatility,delta,gamma,theta,vega,rho\n"
        "0.5,,0.3333333333333333,0.0001,,-0.4,0.017,-1e-09,17.0,\n"
    )
    (row,) = json.loads(run(f"{flags} json").out, parse_constant=pytest.fail)
    assert list(row.values()) == [0.5, None, 1 / 3, 1e-4, None, -0.4, 0.017, -1e-9, 17, None]


def test_a_volatility_lost_in_the_error_is_withheld():
    calls = hj.European("call", 100, 1)  # vega is 39.7, so a volatility point is worth 0.397
    shown = resolved_volatility([7.9656] * 3, [0.3, 0.5, 8], hj.Market(100), calls)
    assert_allclose(shown, [0.2, np.nan, np.nan], atol=1e-5, equal_nan=True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--v0 -1e-2", "v0 must be zero or more.*-0.01"),
        ("--v0 0.04,1:0.09", "--v0: expected a finite number"),
        ("--rho -1.5", "rho must be between -1 and 1, got -1.5"),
        ("--spot nan", "--spot: expected a finite number.*'nan'"),
        ("--rate -inf", "--rate: expected a decimal.*'-inf'"),
        ("--rate 5%", "--rate: expected a decimal such as 0.05.*'5%'"),
        ("--rate 2:0.01,1:0.02", "--rate: Curve: times must be sorted"),
        ("--theta 0.04,0.09", "--theta: expected.*TIME:VALUE"),
        ("--dividends 1.5", "--dividends: expected TIME:AMOUNT"),
        ("--maturity 2026-12-18", "--maturity: the date 2026-12-18 needs .*--as-of"),
        ("--maturity 2026-01-16 --as-of 2026-03-04", "must not be before today"),
        ("--maturity 2026-02-30", "there is no date '2026-02-30'"),
        ("--maturity 6x", "--maturity: expected .*30d"),
        ("--as-of 3/4/26", "--as-of: expected a date"),
        ("--strike 30d", "--strike: expected numbers"),
        ("--strike -5,10", "strike must be positive.*-5"),
        ("--strike ''", "--strike: expected numbers"),
        ("--strike 120:80:5", "FIRST <= LAST"),
        ("--strike 80:120:0", "STEP > 0"),
        ("--strike 1:1e300:1e-300", "at most 100,000 entries"),
        ("--strike 1:1000:1 --maturity 1:1000:1", "at most 100,000 rows"),
        ("--grid 65", "--grid: expected SPOTSxVARIANCESxSTEPS"),
        ("--grid 99999x9x9", "spots must be an integer from"),
        ("--grid 65x21x8 --tol 1e-3", "not allowed with"),
        ("--model sabr", "heston, bates, garch, three-halves, black-scholes or the file.*'sabr'"),
        ("--contract bermudan --lower 80", "--lower does not apply to --contract bermudan"),
        ("--contract autocallable --times 1,2", "needs --trigger, --coupon, --coupon-barrier"),
        ("--contract forward-start --start 2", "start must be before the maturity"),
        ("--watch 0.1", "--watch needs a barrier"),
        ("--upper 120 --watch 0.1 --window 0:0.2", "not both"),
        ("--upper 120 --window 0.4:0.2", "end must be after the start"),
        ("--model garch --intensity 1", "give --jump-mean and --jump-volatility too"),
        ("--model bates --intensity -1", "intensity must be zero or more"),
        ("--plot vegas.png", "needs --model FILE"),
        ("--contract no-touch --upper 120 --strike 90", "--strike does not apply"),
        ("--contract no-touch", "give lower, upper or both"),
        ("--contract bermudan", "needs --exercise-times"),
        ("--exercise-times 1", "--exercise-times does not apply to --contract european"),
        ("--rebate 1", "--rebate needs a barrier"),
        ("--lower 120 --upper 80", "lower must be below upper"),
    ],
)
def test_bad_input_gets_one_line(run, flags, message):
    call = run(flags)
    assert (call.status, call.out, call.err.count("\n")) == (2, "", 1)
    assert re.search(message, call.err)


def test_the_manuals_commands_are_accepted(run):
    manual = (Path(__file__).parents[1] / "docs/cli.md").read_text(encoding="utf-8")
    commands = re.findall(r"^hocjax price(?!.*fit\.json)(.*)", manual, re.MULTILINE)
    assert commands
    for flags in commands:
        assert run(flags).status == 0, flags
