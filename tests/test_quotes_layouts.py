"""Layouts that resemble others: turned matrices, and tables with something else among them."""

import io

import numpy as np
import pandas as pd
import pytest
from checks import assert_allclose
from test_quotes_contradictions import FLAT, days_left, text
from test_quotes_misreads import assert_as_control, named, read, sample
from test_read_book_cells import workbook

import hocjax as hj

YEARS, SHARES = np.array([0.5, 1, 2]), np.array([0.9, 1, 1.1])


def smile(share, years):
    return 0.2 - 0.1 * (share - 1) + 0.01 * years


def matrix(corner, down, across, strikes_down=True):
    values = smile(SHARES[:, None], YEARS)
    frame = pd.DataFrame(values if strikes_down else values.T, down, across)
    return frame.rename_axis(corner).reset_index()


def assert_is_the_smile(quotes):
    shares = quotes.strike / quotes.spot
    assert_allclose(np.unique(shares), SHARES)
    assert_allclose(np.unique(quotes.maturity), YEARS, atol=2e-3)
    assert_allclose(quotes.implied_volatility, smile(shares, quotes.maturity), atol=1e-4)


@pytest.mark.parametrize(
    ("corner", "down", "across", "spot"),
    [
        ("Strike", [0.99, 1.1, 1.21], YEARS, 1.1),
        ("K/T", [0.99, 1.1, 1.21], YEARS, 1.1),
        ("", [180, 200, 220], YEARS, 200),
        ("Strike \\ Days", [180, 200, 220], [182.5, 365, 730], 200),
        ("Strike", [45000, 50000, 55000], ["6M", "1Y", "2Y"], 50000),
        ("", [90, 100, 110], ["2026-09-02", "2027-03-04", "2028-03-03"], 100),
        ("", ["90%", "ATM", "110%"], YEARS, 1.1),
        ("Moneyness", SHARES, YEARS, 50),
    ],
)
def test_a_matrix_is_read_either_way_round(corner, down, across, spot):
    terms = {"spot": spot, "rate": 0.03, "as_of": "2026-03-04"}
    frame = matrix(corner, down, across)
    assert_is_the_smile(read(frame, **terms))
    assert_is_the_smile(hj.read_quotes(frame, **terms))
    corner = {"K/T": "T/K", "Strike \\ Days": "Days \\ Strike"}.get(corner, corner)
    assert_is_the_smile(read(matrix(corner, across, down, strikes_down=False), **terms))


def test_the_strikes_of_a_sample_near_a_spot_of_one():
    quotes = hj.read_quotes(FLAT / "strikes_down_near_one.csv", spot=1.1, rate=0.03)
    assert np.unique(quotes.strike).tolist() == [1.02, 1.06, 1.1, 1.14, 1.18]
    assert np.unique(quotes.maturity).tolist() == [0.5, 0.75, 1, 1.25, 1.5]
    assert "strikes are taken to be in the first column" in quotes.origin["assumptions"]


def test_a_matrix_that_could_be_either_way_round_asks():
    content, terms = "Strike,0.75,1.25\n0.8,9,8\n1,9,8\n1.2,9,8", {"spot": 1, "rate": 0}
    with pytest.raises(ValueError, match='either could be its strikes.*{"strike": "Strike"}'):
        text(content, **terms)
    assert {*text(content, columns={"strike": "Strike"}, **terms).strike} == {0.8, 1, 1.2}
    assert {*text(content, columns={"expiry": "Strike"}, **terms).strike} == {0.75, 1.25}
    with pytest.raises(ValueError, match="either could be its strikes. Say which in its corner"):
        read(matrix("", [0.99, 1.1, 1.21], YEARS), spot=1.1, rate=0)


def test_named_columns_with_numbers_for_headers_are_no_matrix():
    columns = {"strike": "K", "tenor": "1", "implied_volatility": "2"}
    quotes = text("K,1,2\n90,0.5,0.21\n110,0.5,0.19", columns=columns, spot=100, rate=0)
    assert quotes.implied_volatility.tolist() == [0.21, 0.19]


def test_a_turned_matrix_takes_a_title_and_a_row_of_forwards():
    quotes = text("Spot: 100\nStrike,6M,1Y\n90,21,22\n110,19,20\nForward,101,103", rate=0.03)
    assert_allclose(quotes.forward, [101, 103, 101, 103])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("90,21,22\n100,20,x", "line 3, column 'the matrix': 'x' is not a number"),
        ("90,21,22\n90,20,21", "line 3 repeats the strike '90'"),
        ("90,21,22\nSkew,2,1", "line 3 has numbers, but 'Skew' is no strike"),
        ("90,12,14\n100,6,8\n110,2,4", "seems to hold prices"),
        ("95,8.9,12\n100,7,10\n105,5.5,8", "seems to hold prices"),
    ],
)
def test_a_turned_matrixs_faults_are_named(rows, message):
    with pytest.raises(ValueError, match=message):
        text(f"Strike,6M,1Y\n{rows}", spot=100, rate=0)


@pytest.mark.parametrize("label", ["25MS", "25STR", "25D Strangle", "STR25"])
def test_a_market_strangle_is_refused_as_one(label):
    terms = {"spot": 1.1, "rate": 0.04, "delta": "forward"}
    with pytest.raises(ValueError, match=f"'{label}' is a market strangle.*25BF"):
        text(f"Tenor,ATM,25RR,{label}\n1M,8,-0.4,0.2\n1Y,8.5,-0.8,0.3", **terms)
    assert len(text(f"Tenor,ATM,25RR,25BF,{label}\n1M,8,-0.4,0.2,0.21", **terms)) == 3


@pytest.mark.parametrize(
    ("name", "style"),
    [
        *((x, "european") for x in ("000016.SS", "399006.SZ", "SH000300", "510050.SH", "HSI.HK")),
        *((x, "european") for x in ("XETR:DAX", "CBOE:SPX", "932000.CSI", "N225.GI")),
        *((x, "american") for x in ("000001.SZ", "600519.SH", "000660.KS", "SOL.AX", "CAC.O")),
    ],
)
def test_an_exchange_code_may_be_an_indexs(name, style):
    quotes = read(named(sample(), name), rate=0.04)
    assert quotes.exercise == style
    is_a_guess = style == "american" and name[0].isdigit()
    assert ("look like a share's" in quotes.origin.get("assumptions", "")) == is_a_guess


def test_rounded_volatilities_do_not_win_over_prices_with_an_unknown_header():
    content = (FLAT / "mirrored_close.csv").read_text("utf-8").replace("收市", "Schluss")
    terms = {"expiry": "60d", "rate": 0.04, "spot": 20000}
    with pytest.raises(ValueError, match="whole points, and the numbers in 'Schluss' look like"):
        text(content, **terms)
    for columns, wanted in (({"price": "Schluss"}, 0.224), ({"implied_volatility": "IV"}, 0.22)):
        assert_allclose(
            text(content, columns=columns, **terms).implied_volatility, wanted, atol=3e-4
        )
    assert_allclose(text(content.replace(",22,", ",22.4,"), **terms).implied_volatility, 0.224)


def test_unknown_volatilities_are_not_advised_as_prices():
    with pytest.raises(ValueError, match='columns={"implied_volatility": "SmileVol"}'):
        text("Strike,Days,SmileVol\n100,30,20", spot=100, rate=0)


@pytest.mark.parametrize(
    ("names", "strikes"),
    [
        (["AAPL", "MSFT", "NVDA"], [200, 210, 190]),
        (["7203.T", "6758.T", "9984.T"], [200, 210, 190]),
        (["ESM6 C5000", "CLN6 C70", "GCQ6 C3000"], [5000, 70, 3000]),
        (["SPX C5000", "XEO C5100", "SPX C5200"], [5000, 5100, 5200]),
    ],
)
def test_underlyings_that_share_no_expiry_are_not_merged(names, strikes):
    frame = pd.DataFrame({"symbol": names, "strike": strikes, "days": [30, 60, 90], "iv": 0.2})
    with pytest.raises(ValueError, match="several underlyings"):
        read(frame, spot=strikes[0], rate=0)


@pytest.mark.parametrize(
    "row",
    [
        {"type": "XX", "strike": 0, "expiry": "2026-04-17"},
        {"type": "Future", "expiry": "perpetual"},
        {"note": "XYZ-PERP", "expiry": "never"},
    ],
)
def test_a_futures_row_is_left_out_and_counted(row):
    quotes = read(pd.concat([pd.DataFrame([row | {"bid": 99, "ask": 101}]), sample()]))
    assert_as_control(quotes)
    assert quotes.left_out["not an option"] == 1


@pytest.mark.parametrize(("header", "unit"), [("dte", 1), ("time_to_expiry", 365)])
@pytest.mark.parametrize("earlier", [1, 9])
def test_undated_snapshots_are_told_apart_by_their_tenors(header, unit, earlier):
    frame = sample().drop(columns="date")
    both = pd.concat(
        [frame.assign(**{header: (days_left(frame) + n) / unit}) for n in (earlier, 0)]
    )
    with pytest.raises(ValueError, match='several snapshots.*as_of="2026-03-04"'):
        read(both)
    quotes = read(both, as_of="2026-03-04")
    assert_as_control(quotes)
    assert quotes.left_out["another quote date"] == len(frame)


@pytest.mark.parametrize("gap", [[], [""]])
@pytest.mark.parametrize("names", [["expiry", "price"], ["Tenor", "Rate"], ["Date", "DF"]])
def test_a_curve_beside_the_options_is_not_theirs(names, gap):
    ends = ["1M", "1Y"] if "Tenor" in names else ["2026-04-04", "2027-03-04"]
    curve = pd.DataFrame([[None] * len(gap) + [end, 0.9] for end in ends], columns=gap + names)
    quotes = read(pd.concat([sample(), curve], axis=1))
    assert_as_control(quotes)
    assert f"a curve beside the options, in '{names[0]}', '{names[1]}'" in str(quotes)


def test_an_empty_column_among_the_options_own_hides_no_curve():
    rows = "2026-05-16,101,,2026-03-04,100,20\n2027-03-04,103,,2026-03-04,100,21"
    quotes = text(f"Expiry,Fwd,,Date,Strike,IV\n{rows}", spot=100, rate=0)
    assert_allclose(quotes.forward, [101, 103])


def test_an_error_in_the_expiries_offers_the_symbols():
    advice = 'To go by the symbols, give columns={"expiry": "Calls"}'
    path = FLAT / "dates_swapped_by_excel.xlsx"
    with pytest.raises(ValueError, match=f"contradicts.*{advice}"):
        hj.read_quotes(path, as_of="2026-03-16")
    content = pd.read_excel(path).to_csv(index=False).replace("07/31/2026", "31/07/2026")
    with pytest.raises(ValueError, match=f"another order.*{advice}"):
        hj.read_quotes(io.StringIO(content), as_of="2026-03-16")


def test_a_workbooks_merged_cells_and_unsaved_formulas():
    header, terms = ["days", "strike", "iv"], {"spot": 100, "rate": 0}
    rows = [[73, 90, 0.2], [None, 110, "=C2"], [365, 90, 0.2], [None, 110, 0.3]]
    quotes = hj.read_quotes(workbook(header, *rows, merge=["A2:A3", "A4:A5"]), **terms)
    assert (quotes.maturity.tolist(), quotes.left_out) == ([0.2, 1, 1], {"missing value": 1})
    assert "cell C3 is a formula with no saved value" in str(quotes)
    with pytest.raises(ValueError, match="cell C2 is a formula with no saved value"):
        hj.read_quotes(workbook(header, [73, 90, "=0.2"]), **terms)
