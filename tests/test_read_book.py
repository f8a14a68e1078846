"""`read_book`."""

import datetime
import importlib.resources
import io

import numpy as np
import pandas as pd
import pytest

import hocjax as hj

TODAY = datetime.date(2026, 3, 4)
HEADER = "name,quantity,contract,kind,strike,maturity,upper,watch\n"
CALL = hj.European("call", 1250.5, 44 / 365)
BOOK = hj.Book(
    {"a": (-1500, CALL), "b": (2.5, hj.Barrier(hj.American("put", 1200, 0.5), upper=1400))}
)
FRAME = pd.DataFrame(
    {
        "name": ["a", "b"],
        "quantity": [-1500, 2.5],
        "contract": ["european", "american"],
        "kind": ["call", "put"],
        "strike": [1250.5, 1200],
        "maturity": [datetime.datetime(2026, 4, 17), 0.5],
        "upper": [None, 1400],
    }
)


def read(text, **options):
    return hj.read_book(io.StringIO(text), **{"as_of": TODAY} | options)


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "a,-1500,european,call,1250.5,2026-04-17,,\nb,2.5,american,put,1200,6m,1400,\n",
        "My book\n\nName;Quantity;Contract;Kind;Strike;Maturity;Upper\r\n"
        "a;-1.500;European;CALL;1.250,50;17.04.2026;\r\n\r\nb;2,5;American;Put;1.200;0,5;1.400\r\n"
        "Total;-1.497,5;;;;;\r\n",
        HEADER + 'a,"(1,500)",european,call,"$1,250.50",17 Apr 2026,n/a,-\n'
        'b,2.5,american,put,"1,200",6 months,"1,400",\n',
    ],
    ids=["plain", "German", "formatted"],
)
def test_files_as_people_save_them(text):
    assert read(text) == BOOK


def test_frames_and_workbooks(tmp_path):
    FRAME.to_excel(tmp_path / "book.xlsx")
    for source in (FRAME, FRAME.set_index("name"), tmp_path / "book.xlsx"):
        assert hj.read_book(source, as_of=TODAY) == BOOK


def test_every_kind_of_term():
    book = read(
        "contract,strike,times,trigger,coupon,coupon-barrier,protection,Memory,knocked in,missed,"
        "maturity,lower,window,watch,pay\n"
        'autocallable,100,6m:1y:6m,"110,105",2,"90,80",70,yes,TRUE,1,,,,,\n'
        "one-touch,,,,,,,no,,,1y,80,2026-03-14:6m,,maturity\n"
        'no-touch,,,,,,,,,,1y,"80,85",,"2026-03-14,2027-03-04",\n'
    )
    terms = {"strike": 100, "trigger": [110, 105], "coupon": 2, "protection": 70, "missed": 1}
    assert book == hj.Book(
        {
            "line 2": hj.Autocallable(
                [0.5, 1], coupon_barrier=hj.ByDate([90, 80]), memory=True, knocked_in=True, **terms
            ),
            "line 3": hj.OneTouch(1, 80, pay="maturity", watch=hj.Window(10 / 365, 0.5)),
            "line 4": hj.NoTouch(1, hj.ByDate([80, 85]), watch=[10 / 365, 1]),
        }
    )


def test_the_example_book():
    book = hj.read_book(importlib.resources.files("hocjax") / "data/dax_book.csv")
    assert book["short put"] == (-20, hj.European("put", 4200, 75 / 365))
    assert np.array_equal(book["note"][1].times, [0.25, 0.5, 0.75, 1])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,1,swaption,put,1,1,,", "line 3, column 'contract': 'swaption': expected one of europ"),
        ("b,1,no-touch,put,,1,9,", "line 3: kind does not apply to contract no-touch"),
        ("b,1,european,put,1,1,,1w", "line 3: watch needs a barrier"),
        ("b,1,european,,1,1,,", "line 3: contract european needs kind"),
        ("b,1,european,put,,,9,", "line 3: contract european needs strike, maturity"),
        ("b,,european,put,1,1,,", "line 3, column 'quantity': '': every trade needs one"),
        ("b,1,european,put,1:3:1,1,,", "line 3: a row is one trade, but this lists 3 options"),
        ("b,1,european,put,90%,1,,", "line 3, column 'strike': '90%': .* not as a percentage"),
        ("b,1,european,put,1,1,#REF!,", "line 3, column 'upper': '#REF!': expected numbers"),
        (",".join(["#REF!"] * 8), "line 3, column 'quantity': '#REF!'"),
        ("#N/A,,,,,,,", "line 3, column 'quantity': '': every trade needs one"),
        ("b,1,european,put,1,180,,", "line 3, .* a bare number is in years"),
        ("b,1,european,put,1,1y,2,2026-01-01", "line 3, .* must not be before today"),
        ("b,1,european,put,1,04/05/2027,,", "line 3, .* no other date settles which"),
        ("b,1,european,put,-1,1,,", "line 3: European: strike must be positive"),
        ("a,1,european,put,1,1,,", "line 3: the name 'a' is taken"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(row, message):
    with pytest.raises(ValueError, match=message):
        read(f"{HEADER}a,1,european,put,1,1,,\n{row}\n")


def test_bad_tables():
    with pytest.raises(ValueError, match="line 1: the column 'uper' is unknown. Is it upper"):
        read("kind,strike,maturity,uper\nput,1,1,2\n")
    with pytest.raises(ValueError, match="line 2, .* needs today's: give as_of"):
        read("kind,strike,maturity,upper,watch\nput,1,1y,2,2026-04-17\n", as_of=None)
    with pytest.raises(ValueError, match="no trades"):
        read(HEADER)
    with pytest.raises(ValueError, match="more than the limit of 10,000 trades"):
        read("kind,strike,maturity\n" + "put,1,1\n" * 10_001)


def test_bounds_may_be_infinite_or_left_out():
    book = read(
        "name,quantity,contract,times,local_floor,local_cap,cap\n"
        'a,1,cliquet,"0,1",-inf,0.1,inf\nb,1,cliquet,"0,1",0,Inf,\nc,1,cliquet,"0,1",0,,\n'
    )
    capped = hj.Cliquet([0, 1], local_floor=-np.inf, local_cap=0.1)
    floored = hj.Cliquet([0, 1], local_floor=0, local_cap=np.inf)
    assert book == hj.Book({"a": (1, capped), "b": (1, floored), "c": (1, floored)})
