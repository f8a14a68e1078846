"""No unexplained column or contradiction passes, whatever the headers, language and layout."""

import bz2
import csv
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from checks import assert_allclose
from test_quotes import black
from test_quotes_misreads import SAMPLES, assert_as_control, mirrored, named, read, sample, scaled
from test_quotes_sources import PLAIN, rows, workbook

import hocjax as hj
from hocjax._quotes.source import read_table
from hocjax._quotes.table import dates, numbers
from hocjax._quotes.table.shapes import Vocabulary

FLAT = SAMPLES / "flat"  # Black–Scholes prices at one volatility, in real exports' layouts
EXPECTED = list(csv.DictReader((FLAT / "expected.csv").read_text("utf-8").splitlines()))
CAUSES = {
    "years_against_dates.csv": "'maturity' contradict the table's dates.*as_of=",
    "two_underlyings.xlsx": "several underlyings: 'SPX', 'VIX'.*underlying=\"SPX\"",
    "two_underlyings_again.xlsx": "several underlyings: 'SPX', 'VIX'.*underlying=\"SPX\"",
    "three_tickers.csv": "several underlyings: 'BANKNIFTY', 'INFY', 'NIFTY'",
    "undated_snapshots.csv": "several snapshots.*2026-03-16 to 2026-03-25",
}


def text(content, **options):
    return hj.read_quotes(io.StringIO(content), **options)


def days_left(frame):
    return (pd.to_datetime(frame.expiry) - pd.Timestamp("2026-03-04")).dt.days


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row["file"])
def test_a_sample_at_a_flat_volatility(row):
    path, options = FLAT / row["file"], json.loads(row["options"])
    if row["outcome"] != "read" and row["file"] in CAUSES:
        with pytest.raises(ValueError, match=CAUSES[row["file"]]):
            hj.read_quotes(path, **options)
        return
    quotes = hj.read_quotes(path, **options)
    assert quotes.spot == pytest.approx(float(row["spot"]), rel=1e-3)
    assert quotes.exercise == row["exercise"]
    assert_allclose(quotes.implied_volatility, float(row["volatility"]), atol=0.003)


@pytest.mark.parametrize("header", ["Stichtag", "fecha", "日付", "cob", ""])
@pytest.mark.parametrize("form", ["%d.%m.%Y", "%Y%m%d", "%d %b %Y"])
def test_quote_dates_under_any_header_are_not_merged(header, form):
    days = {f"{pd.Timestamp(d):{form}}": x for d, x in (("2026-02-27", 1.01), ("2026-03-04", 1))}
    frame = pd.concat(scaled(sample(), x).assign(date=day) for day, x in days.items())
    frame = frame.sort_values("strike").rename(columns={"date": header})
    with pytest.raises(ValueError, match="quote dates from 2026-02-27 to 2026-03-04"):
        read(frame)
    assert_as_control(read(frame, as_of="2026-03-04"))


def test_blocks_of_dates_that_repeat_no_option_are_not_merged():
    frame = sample().rename(columns={"date": "giorno"}).sort_values("strike")
    frame.loc[frame.strike < 100, "giorno"] = "2026-03-03"
    with pytest.raises(ValueError, match="'giorno' has quote dates"):
        read(frame)


def test_an_unused_date_beats_a_late_trade_unless_it_is_far_from_the_trades():
    frame = sample().rename(columns={"date": "Bewertung"}).assign(lastTradeDate="2026-03-03")
    frame.loc[3, "lastTradeDate"] = "2026-03-05"
    quotes = hj.read_quotes(frame.assign(ex_dividend="2026-03-20"))
    assert_as_control(quotes)
    assert str(quotes).startswith("The quote date is taken to be 2026-03-04")
    with pytest.raises(ValueError, match="may be .*'2026-03-20' or the latest trade's"):
        read(frame.assign(Bewertung="2026-03-20"))


def test_an_option_has_one_volatility():
    frame = sample("optionmetrics.csv").drop(columns=["best_bid", "best_offer"])
    frame = frame.assign(strike_price=frame.strike_price / 1000, spot=100, rate=0.04)
    other = scaled(frame, 1.02, ["impl_volatility"])
    with pytest.raises(ValueError, match="different volatilities.*the put 85 at 2026-04-17"):
        read(pd.concat([frame, other]))
    assert read(pd.concat([frame, other[:1]])).left_out == {"quoted twice, differently": 2}


def at_a_rate(rate, kinds, **columns):
    frame = pd.DataFrame(
        [(kind, k, t) for kind in kinds for k in range(90, 115, 5) for t in (0.5, 1.5)],
        columns=["type", "strike", "years"],
    )
    price = black(frame.type, frame.strike, frame.years, rate).round(2)
    return frame.assign(price=price, spot=100, **columns)


@pytest.mark.parametrize("rate", [0.0015, 0.15])
@pytest.mark.parametrize(("kinds", "stated"), [(["call", "put"], {}), (["call"], {"iv": 25})])
def test_parity_or_the_tables_volatilities_choose_a_rates_unit(rate, kinds, stated):
    quotes = read(at_a_rate(rate, kinds, r=0.15, **stated))
    assert_allclose(quotes.discount, np.exp(-rate * quotes.maturity))


@pytest.mark.parametrize(("kinds", "cell"), [(["call"], 0.15), (["call", "put"], 0.05)])
def test_a_rates_unit_is_asked_for_with_no_evidence_or_with_surprising_evidence(kinds, cell):
    with pytest.raises(ValueError, match=f'{cell}% with rate_unit="percent"'):
        read(at_a_rate(cell / 100, kinds, r=cell))


@pytest.mark.parametrize("header", ["expiry", "Verfall"])
@pytest.mark.parametrize("share", [1, 5 / 7])
def test_years_of_252_days_contradict_the_expiries(header, share):
    frame = sample().drop(columns="date")
    frame = frame.assign(T=(share * days_left(frame)).round() / 252)
    frame = frame.rename(columns={"expiry": header})
    for part in (frame, frame[frame["T"] == frame["T"].max()])[: 1 + (header == "expiry")]:
        with pytest.raises(ValueError, match="'T' contradict the table's dates"):
            read(part)
    assert_as_control(read(frame, as_of="2026-03-04"))
    assert_as_control(read(frame.assign(date="2026-03-04")))


def test_discount_factors_agree_with_the_rates():
    frame = sample().assign(df=np.exp(-0.04 * days_left(sample()) / 365))
    assert_as_control(read(frame.assign(rate=4)))
    with pytest.raises(ValueError, match="column 'df'.* contradicts .*'rate'"):
        read(frame.assign(rate=0.09))


def test_a_title_may_name_the_share():
    content = "Option chain for AAPL\n" + sample().to_csv(index=False)
    assert text(content, rate=0.04).exercise == "american"


def test_days_left_contradict_a_wrong_quote_date():
    with pytest.raises(ValueError, match="'dte' contradict the table's dates"):
        read(sample().assign(dte=days_left(sample()), date="2026-02-04"))


@pytest.mark.parametrize("wrong", [{"Type": "Call"}, {"Strike": 101}, {"Exp Date": "05/15/26"}])
def test_columns_agree_with_the_symbols(wrong):
    frame = sample("barchart.csv").drop(columns="DTE")
    with pytest.raises(ValueError, match=f"column '{[*wrong][0]}'.* contradicts .*'Symbol'"):
        read(frame.assign(**wrong), as_of="2026-03-04")


@pytest.mark.parametrize("puts_left", [False, True])
def test_mirrored_blocks_get_the_titles_date_and_spot_and_the_symbols_style(puts_left):
    lines = ["Kurse vom 4 Mar 2026 17:30", "Last,Net", "100,+1", "Kürzel,Bid,Ask,K,Bid,Ask,Kürzel"]
    for expiry, block in mirrored(puts_left).items():
        lines.append(f"{pd.Timestamp(expiry):%d.%m.%Y}")
        for row in block.split("\n"):
            stem, strike = f"ABC{pd.Timestamp(expiry):%y%m%d}", float(row.split(",")[2])
            left, right = (f"{stem}{kind}{strike:g}" for kind in ("PC" if puts_left else "CP"))
            lines.append(f"{left},{row},{right}")
    quotes = text("\n".join(lines), rate=0.04, dividend_yield=0.01)
    assert (quotes.exercise, quotes.spot) == ("american", 100)
    assert_as_control(quotes)


def test_the_summary_starts_with_what_was_assumed():
    assert str(read(sample())).startswith("Nothing states the exercise style")
    assert str(read(sample(), exercise="european")).startswith("21 European quotes")
    pair = text("Ticker: EURUSD\nK,years,iv\n1.1,1,8%", spot=1.1, rate=0.04)
    assert str(pair).startswith("The forwards take a currency pair's foreign rate to be 0")
    assert "foreign rate" in pair._repr_html_()


@pytest.mark.parametrize("form", ["{k:.2f}{c}", "{c} {k:g}", "{k:g} {kind}", "{k:g}-{c}E"])
def test_a_strike_with_its_kind(form):
    frame = sample()
    pairs = zip(frame.strike, frame.type, strict=True)
    frame["strike"] = [form.format(k=k, c=kind[0].upper(), kind=kind) for k, kind in pairs]
    assert_as_control(read(frame.drop(columns="type")))
    with pytest.raises(ValueError, match="column 'type': 'call' contradicts .*'strike'"):
        read(frame.assign(type="call"))


@pytest.mark.parametrize(
    ("head", "options"),
    [
        ("Expiry,Calls,,Strike,Puts,\n,Bid,Ask,,Bid,Ask", {}),
        ("満期日,コール,,権利行使価格,プット,\n,買気配,売気配,,買気配,売気配", {}),
        ("Expiry,Calls,,Basis,Puts,\n,Bid,Ask,,Bid,Ask", {"columns": {"strike": "Basis"}}),
    ],
)
def test_a_header_in_two_rows(head, options):
    body = [f"{day},{row}" for day, block in mirrored().items() for row in block.split("\n")]
    assert_as_control(text("\n".join([head, *body]), as_of="2026-03-04", spot=100, **options))


def test_a_header_that_lacks_the_cell_above_row_numbers():
    assert_as_control(text(sample().to_csv(index_label=False)))
    with pytest.raises(ValueError, match="Add any header that is missing"):
        text(sample().set_axis(["x"] * len(sample())).to_csv(index_label=False))


def test_old_symbols_with_several_roots_are_one_underlying():
    frame = sample()
    roots = np.where(frame.strike < 100, "SPQ", "SXB")
    frame["symbol"] = [f"{r}.{chr(65 + i // 26)}{chr(65 + i % 26)}" for i, r in enumerate(roots)]
    assert_as_control(read(frame.assign(ticker="SPX")))
    assert_as_control(read(frame, exercise="european"))


@pytest.mark.parametrize(
    "names", [("BRK.B", "BRK-B"), ("AAPL", "aapl US Equity"), ("^GSPC", "SPX"), ("X", "NYSE:X")]
)
def test_one_ticker_in_two_spellings(names):
    frame = sample().assign(ticker=np.where(sample().type == "call", *names))
    options = {"exercise": "european", "rate": 0.04, "underlying": names[1]}
    assert_allclose(read(frame, **options).forward, read(sample()).forward, rtol=1e-3)
    assert len(read(frame, exercise="european", rate=0.04)) == 21


def test_an_ask_of_zero_is_missing():
    frame = sample()
    frame.loc[[0, 2, 4, 6], "ask"] = 0
    left_out = read(frame).left_out
    assert left_out["missing value"] == 4 and "crossed" not in left_out


@pytest.mark.parametrize("header", ["ticker", "Basiswert"])
@pytest.mark.parametrize("names", [("DAX", "SX5E"), ("Siemens AG", "BASF SE")])
def test_one_of_several_underlyings_is_chosen(header, names):
    other = scaled(sample(), 1.6, ("bid", "ask", "strike")).assign(**{header: names[1]})
    frame = pd.concat([sample().assign(**{header: names[0]}), other])
    with pytest.raises(ValueError, match=f"(?i)'{names[0]}'.*underlying="):
        read(frame)
    quotes = read(frame, underlying=names[0].lower())
    assert_as_control(quotes)
    assert quotes.left_out["another underlying"] == len(other)
    with pytest.raises(ValueError, match="no underlying 'IBM'"):
        read(frame, underlying="IBM")


def test_a_titles_spot_is_not_given_to_another_underlying():
    quotes = hj.read_quotes(FLAT / "two_underlyings.xlsx", underlying="SPX", spot=4000, rate=0)
    assert_allclose(quotes.implied_volatility, 0.2, atol=0.003)
    with pytest.raises(ValueError, match="there is no spot"):
        hj.read_quotes(FLAT / "two_underlyings.xlsx", underlying=".VIX", rate=0)


def test_underlyings_on_other_dates_do_not_matter():
    earlier = named(sample(), "IBM").assign(date="2026-03-03", style="american")
    frame = pd.concat([earlier, named(sample(), "SPX").assign(style="european")])
    assert_as_control(read(frame, as_of="2026-03-04"))
    assert_as_control(read(frame, underlying="SPX"))


def test_a_sheet_is_chosen():
    content = workbook(few=rows()[:5], Whole=rows())
    for sheet in ("whole", 2):
        assert_as_control(hj.read_quotes(io.BytesIO(content), sheet=sheet))
    with pytest.raises(ValueError, match="sheet must be one of 'Sheet', 'few', 'Whole'"):
        hj.read_quotes(io.BytesIO(content), sheet="other")
    with pytest.raises(ValueError, match="is for an Excel workbook"):
        read(sample(), sheet="few")


@pytest.mark.parametrize("level", [1, 5])
def test_bzip2_at_any_level(level):
    assert_as_control(hj.read_quotes(io.BytesIO(bz2.compress(PLAIN, level))))


@pytest.mark.parametrize(
    ("value", "form"),
    [(25, '0.00" %"'), (25, "0.00_%"), (0.25, "0.00_%"), (25, "0\\%"), (0.25, '[Red]0%" p.a."')],
)
def test_only_a_bare_percent_sign_in_an_excel_format_scales(value, form):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in (["strike", "years", "iv"], [100, 1, value]):
        book.active.append(row)
    book.active["C2"].number_format = form
    book.save(content)
    quotes = hj.read_quotes(io.BytesIO(content.getvalue()), spot=100, rate=0)
    assert quotes.implied_volatility[0] == 0.25


def test_parquet_with_repeated_column_names():
    body = [[d, *r.split(",")] for d, block in mirrored().items() for r in block.split("\n")]
    names, content = ["Expiry", "Bid", "Ask", "Strike", "Bid", "Ask"], io.BytesIO()
    pq.write_table(pa.table(list(map(list, zip(*body, strict=True))), names=names), content)
    assert_as_control(hj.read_quotes(io.BytesIO(content.getvalue()), as_of="2026-03-04"))


def test_a_dividend_on_an_index_is_named_by_dates_and_with_no_exponent():
    frame = pd.DataFrame({"days": [30, 60, 90], "forward": [20000, 19770, 19770]})
    quotes = read(frame.assign(strike=20000, iv=0.2), spot=20000, rate=0, as_of="2026-03-04")
    assert "about 230 between 2026-04-03 and 2026-05-03" in str(quotes)


@pytest.mark.parametrize(
    "content",
    [
        "A title\nname;size;due\na;1,5;17.04.2026".encode("utf-16"),
        b'{"name": ["a"], "size": [1.5], "due": ["2026-04-17"]}',
        workbook(book=[["name", "size", "due"], ["a", 1.5, "17 Apr 2026"]]),
    ],
    ids=["text", "JSON", "workbook"],
)
def test_a_table_that_is_not_of_quotes_is_read(content):
    vocabulary = Vocabulary(lambda rows, at: len({"name", "size"} & {*rows[at][1]}), "")
    table = read_table(io.BytesIO(content), vocabulary)
    size, due = table.column(1), table.column(2)
    assert table.names == ["name", "size", "due"]
    assert numbers.numbers(size, numbers.decimal_mark([size], None)) == [1.5]
    assert dates.iso(dates.days(due, dates.date_order([due]))[0]) == "2026-04-17"
