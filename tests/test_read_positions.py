"""`read_book` on positions as people hold them. The samples' numbers are made up."""

import io
import pickle
from pathlib import Path

import jax
import pandas as pd
import pytest

import hocjax as hj

SAMPLES = Path(__file__).parent / "data" / "positions"
TODAY = "2026-03-16"
OCC = "XYZ   260605C00107500"
CALL, PUT = hj.American("call", 107.5, 81 / 365), hj.American("put", 95, 94 / 365)


def read(text, **options):
    return hj.read_book(io.StringIO(text), **{"as_of": TODAY} | options)


def trades(text, **options):
    return list(read(text, **options).values())


def test_a_brokers_contracts_are_american_and_on_100_shares():
    book = hj.read_book(SAMPLES / "broker.csv", as_of=TODAY)
    call, put = hj.American("call", 105, 95 / 365), hj.American("put", 95, 95 / 365)
    assert list(book.values()) == [(-200, call), (300, put)]
    for said in ("-200  American(kind='call'", "on 100 units", "as American", "over: 'Cost'"):
        assert said in str(book)


def test_a_sheet_of_ones_own_counts_units():
    book = hj.read_book(SAMPLES / "own_sheet.csv", as_of=TODAY)
    call, put = hj.European("call", 21000, 45 / 365), hj.European("put", 19500, 45 / 365)
    assert list(book.values()) == [(75, call), (-150, put)]
    assert "units of the underlying" in str(book) and "over: 'date'" in str(book)


EXPORTS = "schwab", "fidelity", "tastytrade", "ib_statement", "ib_flex", "ib_workstation"


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_as_downloaded(name):
    book = hj.read_book(SAMPLES / f"{name}.csv", as_of=TODAY)
    assert list(book.values()) == [(1200, hj.Share()), (-200, CALL), (300, PUT)]


def test_a_book_that_was_read_is_a_plain_book():
    book = hj.read_book(pd.read_csv(SAMPLES / "broker.csv"), as_of=TODAY)
    assert jax.tree.structure(book) == jax.tree.structure(hj.Book(dict(book)))
    assert str(pickle.loads(pickle.dumps(book))) == str(book)
    assert "\\x1b" in str(read("name,kind,strike,maturity\n\x1b[2J,call,1,1\n"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"Symbol,Side,Qty\n{OCC},Sell,2\n{OCC},Short,-1\n{OCC},B,1", [-200, -100, 100]),
        (f"Symbol,Position,Contracts\n{OCC},short,2", [-200]),
        (f"Symbol,Quantity,Multiplier\n{OCC},(2),10", [-20]),
        (f"Symbol,Quantity\n{OCC},2-", [-200]),
        (f"Symbol;Quantity;Last Price\n{OCC};1.000;3,05", [100_000]),
        (f"Symbol,Quantity,Exp Date\n{OCC},1,06/05/2026", [100]),
        (f"Account,Symbol,Quantity\nA,{OCC},1\nTotal,,1", [100]),
        ("Description,Quantity\nXYZ JUN 05 2026 $107.50 CALL,1", [100]),
        ("Ticker,Type,Strike,Expiration,Contracts\nXYZ,C,107.5,2026-06-05,4", [400]),
        ("Side,Style,Strike,Expiry,Qty\ncall,American,107.5,81d,4", [4]),
    ],
)
def test_sizes_and_sides(text, expected):
    assert trades(text) == [(quantity, CALL) for quantity in expected]


def test_shares_among_options():
    for text in ("Symbol,Qty,Kind\nXYZ,5,Stock", "Symbol,Qty,Strike,Other\nXYZ,5,0,n/a"):
        assert trades(text) == [(5, hj.Share())]


def test_styles_follow_the_underlying_unless_they_are_stated():
    index = "Symbol,Qty\nSPXW  260605C05000000,1\nSPX 06/05/2026 5000.00 C,1"
    assert trades(index) == [(100, hj.European("call", 5000, 81 / 365))] * 2
    assert trades("Symbol,Qty,Mult\nDAX 05JUN26 24000 P,2,5") == [
        (10, hj.European("put", 24000, 81 / 365))
    ]
    assert isinstance(trades(f"Symbol,Qty,Style\n{OCC},1,European")[0][1], hj.European)


def test_one_underlying_is_chosen_from_several():
    text = (
        f"Symbol,Type,Qty\n{OCC},Option,1\nABC,Equity,5\n/ESM6,Future,1\nABC1  260605C00010000,,1"
    )
    with pytest.raises(ValueError, match="several underlyings, 'ABC', 'ESM', 'XYZ'.*underlying="):
        read(text)
    book = read(text, underlying="xyz")
    assert list(book.values()) == [(100, CALL)] and "left out: 'ABC', 'ESM'" in str(book)
    with pytest.raises(ValueError, match="no position on the underlying 'QQQ', only on 'ABC'"):
        read(text, underlying="QQQ")


def test_an_unknown_column_is_refused_until_it_is_named_or_ignored():
    text = "kind,Basispreis,maturity,Status\ncall,100,1,closed"
    with pytest.raises(ValueError, match=r"'Basispreis' is unknown.*columns=.*ignore=\["):
        read(text)
    with pytest.raises(ValueError, match="'Status' is unknown"):
        read(text, columns={"strike": "Basispreis"})
    book = read(text, columns={"strike": "basispreis"}, ignore=["Status"])
    assert list(book.values()) == [(1, hj.European("call", 100, 1))]
    assert "passed over: 'Status'" in str(book)


@pytest.mark.parametrize(
    "header",
    ["Barrier Price", "Strike (%)", "Lot Size", "Settlement Date", "Spread", "Ratio", "Capital"],
)
def test_a_column_that_might_change_a_trade_is_refused(header):
    with pytest.raises(ValueError, match="might change a trade"):
        read(f"Symbol,Quantity,{header}\n{OCC},1,5")


def test_an_average_price_may_be_an_asians_past():
    with pytest.raises(ValueError, match="'Average Price' is unknown"):
        read("quantity,contract,kind,strike,times,Average Price\n1,asian,call,100,1,101")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"Symbol,Qty,Strike\n{OCC},1,110", "line 2, column 'Strike'.*contradicts the symbol"),
        (f"Symbol,Qty,Expiry\n{OCC},1,2026-06-06", "column 'Expiry'.*contradicts the symbol"),
        (f"Symbol,Qty,Underlying\n{OCC},1,ABC", "column 'Underlying'.*contradicts the symbol"),
        (f"Symbol,Qty,Call/Put\n{OCC},1,Put", "kind is given as both call and put"),
        (f"Symbol,Qty,Side\n{OCC},-1,Long", "column 'Side'.*contradicts the quantity"),
        (f"Symbol,Qty,Side\n{OCC},1,", "expected long, short, buy or sell"),
        (f"Symbol,Qty,Mult\n{OCC},1,0", "must be positive"),
        (f"Symbol,Qty\n{OCC},", "every trade needs one"),
        (f"Symbol,Qty\n{OCC},1\nXYZ,", "line 3.*every trade needs one"),
        (f"Symbol,Qty\n{OCC},1\n#REF!,#REF!", "line 3"),
        (f"Symbol,Price\n{OCC},3", "no column of quantities"),
        (f"Symbol,Qty,Position\n{OCC},1,2", "two columns named quantity"),
        (f"Symbol,Qty,Mult,Ccy\n{OCC},1,1,USD\n{OCC},1,1,EUR", "several currencies"),
        ("Symbol,Qty\nXYZ1  260605C00107500,1", "adjusted for a corporate action"),
        ("Symbol,Qty\nDAX 05JUN26 24000 P,2", "how many units"),
        ("Symbol,Qty\nNANOS 260605C00500000,2", "how many units"),
        ("Symbol,Qty,Right,Strike,Expiry\nXYZ,1,C,100,2026-06-05", "how many units"),
        ("Type,Qty,Right,Strike,Expiry\nEquity Option,1,C,100,2026-06-05", "how many units"),
        ("Symbol,Qty\nNIFTY26APR21000CE,75", "gives no option's terms"),
        ("Symbol,Type,Qty\nXYZ,Option,1", "gives no option's terms"),
        ("Symbol,Type,Qty\n/ESM6,Future,1", "'Future' is no kind of option or share"),
        ("Symbol,Qty\nCash,100", "only cash"),
        ("Right,Strike,Expiry,Qty\nC,100,45,1", "may be days or years"),
        ("Trades,Header,Symbol,Quantity\nTrades,Data,XYZ,1", "lists no Open Positions"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


class Note(hj.Contract):
    dates: list[float]
    maturity: float
    start: float
    label: str = "plain"
    is_callable: bool = True

    def payoff(self, spot):
        return spot

    def on_date(self, index, spot, value):
        return value


def test_a_users_class_has_its_fields_as_columns():
    text = (
        "contract,dates,maturity,start,label,is callable,kind,strike\n"
        "my note,6m,2027-03-16,250,x,no,,\nMy-Note,6m;1y,1,0,,,,\neuropean,,1,,,,put,90\n"
    )
    assert [contract for _, contract in trades(text, contracts={"my-note": Note})] == [
        Note([0.5], 1, 250, "x", False),
        Note([0.5, 1], 1, 0),
        hj.European("put", 90, 1),
    ]
    with pytest.raises(ValueError, match="line 2: contract note needs maturity, start"):
        read("contract,dates\nnote,1", contracts={"note": Note})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"strke": "Qty"}}, "a book has no 'strke'"),
        ({"columns": {"strike": "K"}}, "given for strike is not among"),
        ({"columns": ["Qty"]}, "columns must be as in"),
        ({"columns": {"quantity": "Qty"}, "ignore": "qty"}, "at most once"),
        ({"ignore": 3}, "ignore must list"),
        ({"contracts": {"Asian": Note}}, "'Asian' is taken"),
        ({"contracts": {"note": int}}, "contracts must map"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        read(f"Symbol,Qty\n{OCC},1", **options)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("CALL XYZ 105 JUN 26,2,Margin", "gives no option's terms"),
        ("Jun 18 105 Call,2,Margin", "gives no option's terms"),
        ("100 (Weeklys) 18 JUN 26 105 CALL,2,Margin", "gives no option's terms"),
        ("XYZ Jun18'26 105 CALL @CME,2,Margin", "an option on a future"),
        ("XYZ Jun18'26 105 CALL @ICEEU,2,Margin", "how many units"),
        ("2XYZ  260618C00105000,2,Margin", "FLEX"),
        ("XYZ,10,Short", "it is positive, but the row's type is Short"),
    ],
)
def test_a_position_is_neither_lost_nor_guessed(row, message):
    with pytest.raises(ValueError, match=f"line 3.*{message}"):
        read(f"Symbol,Quantity,Type\nXYZ,10,Margin\n{row}\n", underlying="XYZ")


def test_symbols_with_an_exchange_a_class_of_shares_or_a_stated_style():
    for row, underlying, option in [
        ("XYZ Jun05'26 107.5 CALL @CBOE,2,", "XYZ", CALL),
        ("BRK.B 260605C00107500,2,", "BRK/B", CALL),
        ("2XYZ  260605C00107500,2,European", "XYZ", hj.European("call", 107.5, 81 / 365)),
    ]:
        text = f"Symbol,Quantity,Style\n912828XG0,1000,\n{row}\n"
        assert trades(text, underlying=underlying) == [(200, option)]
