"""Dates, calendars and histories in files of trades and in the commands."""

import datetime
import importlib.resources
import io
import json
from pathlib import Path

import pytest
import QuantLib as ql

import hocjax as hj
from hocjax._cli import main

DATA = importlib.resources.files("hocjax") / "data"
FIT = str(Path(__file__).parent / "data" / "fit_v2.json")  # of 2026-01-02
CALL = hj.European("call", 100, "2026-12-18")


def read(text, **options):
    return [contract for _, contract in hj.read_book(io.StringIO(text), **options).values()]


def test_dates_stay_dates_unless_as_of_can_state_a_plain_contract_in_years():
    text = "kind,strike,maturity,settlement\ncall,100,18 Dec 2026,\ncall,100,2026-12-18,T+2\n"
    assert read(text) == [CALL, hj.Trade(CALL, settlement=2)]
    in_years = hj.European("call", 100, 10 / 365)
    assert read(text, as_of="2026-12-08") == [in_years, hj.Trade(CALL, settlement=2)]
    assert read(text, as_of="2026-12-19")[0] == CALL
    assert "Expired" in str(hj.read_book(io.StringIO(text), as_of="2026-12-19"))
    assert "Expired" not in str(hj.read_book(io.StringIO(text), as_of="2026-12-18"))


def test_a_row_that_mixes_dates_and_years_is_in_years():
    text = "kind,strike,maturity,upper,watch\ncall,100,1y,120,2026-03-14\n"
    call = hj.European("call", 100, 1)
    assert read(text, as_of="2026-03-04") == [hj.Barrier(call, upper=120, watch=[10 / 365])]
    with pytest.raises(ValueError, match="line 2, column 'watch'.*needs today's: give as_of"):
        read(text)
    with pytest.raises(ValueError, match="before today.*unless all of a trade's times are dates"):
        read(text, as_of="2026-03-15")


def test_the_terms_of_a_trade_and_of_hedges():
    text = (
        "contract;kind;strike;maturity;upper;moneyness;start;settlement;calendar;spread;underlying\n"
        "european;call;100;18.12.2026;120;;05.01.2026;2;nyse;0,005;XYZ\n"
        "forward-start;put;;18.12.2026;;1;05.01.2026;;2026-12-21, 2026-12-22;;\n"
        "forward;;101,5;18.12.2026;;;;;;;\nshare;;;;;;;;;;\n"
    )
    booking = {"settlement": 2, "calendar": "NYSE", "spread": 0.005, "underlying": "XYZ"}
    later = hj.ForwardStart("put", 1, "2026-01-05", "2026-12-18")
    assert read(text) == [
        hj.Trade(hj.Barrier(CALL, upper=120), start="2026-01-05", **booking),
        hj.Trade(later, calendar=["2026-12-21", "2026-12-22"]),
        hj.Forward(101.5, "2026-12-18"),
        hj.Share(),
    ]


def test_a_range_is_rolled_on_its_rows_calendar():
    text = (
        "contract,kind,strike,times,expiry,calendar,roll\n"
        "asian,call,100,2026-04-01:2026-04-07:1bd,2026-05-01,,\n"
        "asian,call,100,2026-03-03:2026-05-03:1m,,NYSE,preceding\n"
    )
    daily = hj.Asian("call", 100, ["2026-04-01", "2026-04-02", "2026-04-07"], expiry="2026-05-01")
    monthly = hj.Asian("call", 100, ["2026-03-03", "2026-04-02", "2026-05-01"])
    assert read(text, calendar="TARGET") == [
        hj.Trade(daily, calendar="TARGET"),
        hj.Trade(monthly, calendar="NYSE"),
    ]


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("settlement", "1.5", "column 'settlement'.*whole number of business days"),
        ("spread", "50", "column 'spread'.*0.005 for 50 basis points"),
        ("calendar", "Narnia", "column 'calendar'.*there is no calendar"),
        ("roll", "preceding", "column 'roll'.*without a calendar"),
        ("start", "0.5", "start must be a date"),
        ("expiry", "2026-12-19", "expiry does not apply"),
    ],
)
def test_a_bad_term_of_a_trade_is_refused(column, cell, message):
    with pytest.raises(ValueError, match=f"line 2.*{message}"):
        read(f"kind,strike,maturity,{column}\ncall,100,2026-12-18,{cell}\n")


def test_the_example_has_a_note_that_missed_a_coupon():
    closes = hj.read_fixings(DATA / "dax_history.csv")
    note = hj.read_book(DATA / "dax_trades.csv")["note"][1].contract
    assert str(note.times[0]) == "2002-06-20"
    assert closes[datetime.date(2002, 6, 20)] < note.coupon_barrier


def test_price_replays_a_history_and_settles_on_a_calendar(tmp_path, capsys):
    (tmp_path / "h.csv").write_text("Date,Close\n03/31/2026,110\n04/01/2026,104\n04/02/2026,113\n")
    command = "price --contract asian --kind call --strike 100 --times 2026-03-31:2026-04-02:1bd"
    command += " --settlement 2 --calendar TARGET --as-of 2026-04-03 --rate 0.5 --format json"
    assert main([*command.split(), "--fixings", str(tmp_path / "h.csv")]) == 0
    days = ql.TARGET().advance(ql.Date(2, 4, 2026), 2, ql.Days) - ql.Date(3, 4, 2026)
    (row,) = json.loads(capsys.readouterr().out)
    assert row["price"] == pytest.approx(9 * 2.718281828 ** (-0.5 * days / 365), abs=1e-5)
    assert main(command.split()) == 2 and "2026-03-31" in capsys.readouterr().err


def test_risk_keeps_dates_and_passes_the_history_on(tmp_path, monkeypatch, capsys):
    def stop(fit, book, tol, fixings):
        seen.extend([fit.market.as_of, book["line 2"][1], fixings])
        raise KeyboardInterrupt

    seen = []
    monkeypatch.setattr(hj, "risk", stop)
    monkeypatch.chdir(tmp_path)
    Path("book.csv").write_text("kind,strike,maturity\ncall,100,2026-12-18\n")
    Path("h.csv").write_text("Date,Close\n01/12/2025,99\n")
    command = ["risk", "book.csv", "--model", FIT, "--fixings", "h.csv"]
    assert main(command) == 2 and '--fixings-date-order "dmy"' in capsys.readouterr().err
    main([*command, "--fixings-date-order", "dmy"])
    assert seen == [datetime.date(2026, 1, 2), CALL, {datetime.date(2025, 12, 1): 99}]
    main([*command, "--fixings-date-order", "dmy", "--calendar", "NYSE"])
    assert seen[4] == hj.Trade(CALL, calendar="NYSE")
