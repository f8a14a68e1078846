"""Files in every layout and spelling, written from known Black prices."""

import importlib.resources
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from chains import (
    RATE,
    SPOT,
    TODAY,
    YIELD,
    cboe,
    cboe_legacy,
    grouped,
    plain,
    side_by_side,
    smile,
    yfinance,
)
from checks import assert_allclose, assert_array_equal

import hocjax as hj
from hocjax._quotes.source import decode
from hocjax._quotes.table import shapes


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return hj.read_quotes(io.BytesIO(data), **options)


def assert_true_to_black(quotes):
    assert len(quotes) == 27 and quotes.left_out == {"in the money": 27}
    t = quotes.maturity
    assert sorted(set(np.rint(t * 365))) == [44, 198, 366]
    assert_allclose(quotes.discount, np.exp(-RATE * t), rtol=1e-6)
    assert_allclose(quotes.forward, SPOT * np.exp((RATE - YIELD) * t), rtol=1e-6)
    assert_allclose(quotes.implied_volatility, smile(quotes.strike), atol=1e-6)
    assert_array_equal(quotes.is_call, quotes.strike > quotes.forward)


@pytest.mark.parametrize("layout", [cboe_legacy, cboe, yfinance, plain])
def test_layouts_from_a_path_and_from_a_frame(layout, tmp_path):
    path = tmp_path / "quotes.csv"
    path.write_bytes(layout().encode())
    for source in [path, str(path)] + ([pd.read_csv(path)] if layout in (yfinance, plain) else []):
        quotes = hj.read_quotes(source)
        assert_true_to_black(quotes)
        assert (quotes.as_of, quotes.exercise) == (TODAY, "european")
        lost = YIELD * 44 / 365 if layout is yfinance else 0
        assert quotes.spot == pytest.approx(SPOT * np.exp(-lost), rel=1e-6)
        assert quotes.origin["spot"].startswith("inferred" if layout is yfinance else "read")


def test_options_on_a_fund_are_american_unless_the_user_says_otherwise():
    assert read(cboe("SPY"), rate=RATE).exercise == "american"
    assert_true_to_black(read(cboe("SPY"), exercise="european"))


def test_a_typed_frame_with_an_index():
    frame = pd.read_csv(io.StringIO(plain()), parse_dates=["Quote Date", "Expiry"])
    assert_true_to_black(hj.read_quotes(frame.set_index(["Expiry", "Strike"])))
    frame["Expiry"] -= frame.pop("Quote Date")
    assert_true_to_black(hj.read_quotes(frame))
    frame.loc[3, "Bid"] = np.nan
    assert hj.read_quotes(frame).left_out["missing value"] == 1


def test_the_dax_example_is_read_whole_also_from_an_archive(tmp_path):
    resource = importlib.resources.files("hocjax") / "data/dax_2002.csv"
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("dax.csv", resource.read_bytes())
    spot, strike, days, rate, volatility = np.loadtxt(resource, delimiter=",", skiprows=1).T
    for source in (resource, zipfile.Path(tmp_path / "a.zip", "dax.csv")):
        quotes = hj.read_quotes(source)
        assert len(quotes) == 104 and quotes.left_out == {}
        assert_array_equal(quotes.strike, strike)
        assert_array_equal(quotes.implied_volatility, volatility)
        assert_allclose(quotes.forward, spot * np.exp(rate * days / 365), rtol=1e-14)


SAVED = {
    **{name: plain().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": ("Société Générale\n" + plain(";", grouped("\xa0", ","))).encode("cp1252"),
    "cp1251": ("Котировки опционов на индекс\n" + plain()).encode("cp1251"),
    "cp932": ("日経平均オプション価格表\n" + plain()).encode("cp932"),
    "german": plain(";", grouped(".", ","), "%d.%m.%Y"),
    "swiss": plain("\t", grouped("’", ".")),
    "dollars": plain(",", "${:,.4f}".format, "%m/%d/%Y"),
    "scientific": plain("|", "{:.9E}".format),
    "upper case": plain().upper(),
    "padded": plain().replace(",", " , "),
    "old line ends": plain().replace("\r\n", "\r"),
    "titles and empty rows": "sep=,\nMy quotes\n\n" + plain().replace("\r\n", "\n,,,\n\n"),
    "footers": plain() + "Total,,,221400,9000.5,9027.5,\nSource: an exchange (2026)\n",
    "repeated header": plain() + plain().splitlines()[0],
    "decimal commas in a chain": cboe_legacy().replace(",", ";").replace(".", ","),
    "trades in India's time": yfinance("2026-03-05T02:17:37+05:30"),
    "sides in headers": side_by_side("dte,K,call_bid,call_ask,Bid Put,Ask Put"),
    "sides above headers": side_by_side(",,Calls,,Puts,\nDays,Strike,Bid,Ask,Bid,Ask"),
    **{
        date: plain(date=date)
        for date in ("%d/%m/%Y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d", "%Y/%m/%d 16:00", "%m/%d/%y")
    },
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it(name):
    assert_true_to_black(read(SAVED[name]))


ONE = {"spot": 100, "rate": 0}


@pytest.mark.parametrize(
    ("text", "strike", "maturity", "volatility"),
    [
        ("K,T,sigma\n90,0.5,0.25", 90, 0.5, 0.25),
        ("Strike Price,DTE,IV (%)\n90,10,0.9", 90, 10 / 365, 0.009),
        ("strike;tenor;vol\n90;6M;25,5 %", 90, 0.5, 0.255),
        ("strike,maturity,implied_vol\n90,73,25", 90, 0.2, 0.25),
        ("strike,expiry,iv\n,years,%\n90,2,1.5", 90, 2, 0.015),
        ("date,expiration,strike,iv\n46085,46450,90,0.25", 90, 1, 0.25),
        ("strike days iv\n90 73 0.25", 90, 0.2, 0.25),
    ],
)
def test_headers_and_units(text, strike, maturity, volatility):
    quotes = read(text, **ONE)
    found = np.r_[quotes.strike, quotes.maturity, quotes.implied_volatility]
    assert_allclose(found, [strike, maturity, volatility], rtol=1e-14)


DATED = "date,expiry,strike,iv\n2026-03-01,03/04/2026,90,0.2"
BARE = "strike,expiry,iv\n90,12,0.2\n90,60,0.2"


@pytest.mark.parametrize(
    ("text", "option", "attribute", "readings"),
    [
        (DATED, "date_order", "maturity", {"dmy": 33 / 365, "mdy": 3 / 365}),
        (BARE, "expiry_unit", "maturity", {"days": 12 / 365, "months": 1, "years": 12}),
        (
            "K,years,iv\n90,1,1.5",
            "volatility_unit",
            "implied_volatility",
            {"percent": 0.015, "fraction": 1.5},
        ),
        ("K;years;iv\n1.250;1;20%", "decimal", "strike", {".": 1.25, ",": 1250}),
        (
            "K,years,iv,r\n90,1,0.2,0.5",
            "rate_unit",
            "discount",
            {"percent": np.exp(-0.005), "fraction": np.exp(-0.5)},
        ),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(text, option, attribute, readings):
    given = {"spot": 100} if option == "rate_unit" else ONE
    with pytest.raises(ValueError, match=f"line [23], column .*{option}="):
        read(text, **given)
    for choice, expected in readings.items():
        quotes = read(text, **given, **{option: choice})
        assert getattr(quotes, attribute)[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "option", "value"),
    [
        ("strike,days,iv,rate\n90,73,0.2,0", "spot", 100),
        ("strike,days,iv,spot\n90,73,0.2,100", "rate", 0),
        ("strike,expiry,iv,spot,rate\n90,2026-05-16,0.2,100,0", "as_of", "2026-03-04"),
        ("strike,days,price,spot,rate\n90,73,0.4972,100,0", "kind", "put"),
        ("Basispreis,days,iv,spot,rate\n90,73,0.2,100,0", "columns", {"strike": "basispreis"}),
        (
            "K,days,iv,S,r,date\n80,74,0.3,99,0,2026-03-03\n90,73,0.2,100,0,2026-03-04",
            "as_of",
            TODAY,
        ),
    ],
)
def test_what_is_missing_is_asked_for_by_name(text, option, value):
    with pytest.raises(ValueError, match=f"{option}="):
        read(text)
    quotes = read(text, **{option: value})
    found = np.r_[quotes.spot, quotes.strike, quotes.maturity, quotes.implied_volatility]
    assert_allclose(found, [100, 90, 0.2, 0.2], rtol=1e-3)


def test_the_user_overrides_the_file():
    rate = hj.Curve([0.5, 1.5], [0.02, 0.04])
    quotes = read(cboe(), spot=4105, as_of="5 Mar 2026", rate=rate, dividend_yield=0.01)
    last = quotes[quotes.maturity == 1]
    assert len(last) == 9 and last.forward[0] == pytest.approx(4105 * np.exp(0.035 - 0.01))
    assert {quotes.origin[name] for name in ("spot", "as_of", "rate", "dividend_yield")} == {
        "given"
    }


def test_keeping_one_kind_still_uses_both_for_parity():
    quotes, both = read(plain(), kind="put"), read(plain())
    assert quotes.left_out["not a put"] == both.is_call.sum()
    assert_array_equal(quotes.forward, both.forward[~both.is_call])


def test_a_strike_with_nothing_beside_it_is_counted_and_a_note_is_not():
    quotes = read("strike,days,iv\n90,30,0.2\n95,,\nsee note 1,,", **ONE)
    assert quotes.left_out == {"missing value": 1}


def test_forwards_and_discounts_in_the_table_are_used():
    quotes = read("K,years,iv,spot,forward,discount\n90,2,0.2,100,104,0.9")
    assert_allclose(np.r_[quotes.forward, quotes.discount], [104, 0.9])


def test_a_download_that_broke_off_loses_only_its_last_quote():
    text = plain().rstrip().rsplit(",", 1)[0][:-7]
    assert read(text).left_out == {"missing value": 1, "in the money": 26}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("hello\nworld", "found no header"),
        ("strike,days,iv\n", "no quotes under the headers"),
        ("strike,T,iv\n90,inf,0.2", "1 missing value"),
        (b"PK\x03\x04", "Excel workbook"),
        ('{\n  "model": "Heston"\n}', "JSON, as a saved fit is"),
        ("strike,days,iv\n90,30,about 0.2", "line 2, column 'iv': 'about 0.2' is not a number"),
        ("strike,days,iv\n4,500,30,0.2", "line 2 has 4 cells"),
        ("strike;days;iv\n90;30;0.2\n95;30;0,3", "same decimal mark"),
        ("strike,days,iv\n90%,30,0.2", "is in percent"),
        ("strike,days,iv,iv\n90,30,0.2,0.3", "two columns are headed"),
        ("strike,days,type,bid,last\n90,30,put,1,2", 'columns={"ask"'),
        ("strike,days,type,bid,ask,last\n90,30,put,0,0,2", '1 zero bid.*columns={"price"'),
        ("strike,days,type,price\n90,30,future,1", "'future' is neither"),
        ("ticker,strike,days,iv\nAAA,90,30,0.2\nBBB,90,30,0.2", "several underlyings"),
        ("date,expiry,K,iv\n2026-03-04,2026-03-01,90,0.2", "1 expired.*as_of="),
        ("date,expiry,K,iv\n2026-03-04,June 2026,90,0.2", "'June 2026' is not a date"),
        ("date,expiry,K,iv\n03/13/2026,19/06/2026,90,0.2", "another order"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(content, message):
    with pytest.raises(ValueError, match=message):
        read(content, **ONE)


@pytest.mark.parametrize(
    "option", ["encoding", "decimal", "date_order", "exercise", "columns", "as_of"]
)
def test_a_bad_option_is_refused_by_name(option):
    with pytest.raises(ValueError, match=f"{option} must be .*'other'"):
        read(plain(), **{option: "other"})


def test_size_limits(tmp_path, monkeypatch):
    with open(tmp_path / "large.csv", "wb") as file:
        file.truncate(decode.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 50 MB"):
        hj.read_quotes(tmp_path / "large.csv")
    monkeypatch.setattr(shapes, "MAX_ROWS", 53)
    with pytest.raises(ValueError, match="limit of 53 rows"):
        read(plain())


def test_text_from_a_file_is_escaped_in_a_notebook():
    quotes = read("K,days,<b>x</b>\n90,30,0.2", columns={"implied_volatility": "<b>x</b>"}, **ONE)
    assert "&lt;b&gt;x" in quotes._repr_html_() and "<b>x" not in quotes._repr_html_()
