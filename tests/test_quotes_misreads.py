"""Each kind of misread, on tables changed in one way: it is read rightly, or refused by cause."""

import datetime
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from checks import assert_allclose, assert_array_equal
from scipy.stats import norm

import hocjax as hj

SAMPLES = Path(__file__).parent / "data" / "quotes"
CONTROL = hj.read_quotes(SAMPLES / "control_plain.csv")


def sample(name="control_plain.csv"):
    return pd.read_csv(SAMPLES / name)


def read(frame, **options):
    return hj.read_quotes(io.StringIO(frame.to_csv(index=False)), **options)


def assert_as_control(quotes):
    quotes = quotes[np.lexsort((quotes.strike, quotes.maturity))]
    assert_array_equal(quotes.strike, CONTROL.strike)
    assert_array_equal(quotes.kind, CONTROL.kind)
    assert_allclose(quotes.implied_volatility, CONTROL.implied_volatility, atol=2e-4)


def scaled(frame, factor, columns=("bid", "ask")):
    return frame.assign(**{name: frame[name] * factor for name in columns})


def out_of_the_money(frame, spot=100):
    return frame[(frame.strike > spot) == (frame.get("type", frame.get("option_type")) == "call")]


@pytest.mark.parametrize("header", ["", "#", "+/-", "%", "*", "Unnamed: 0", "Call #", "P Close"])
def test_a_stray_header_is_no_price(header):
    frame = sample()
    frame.insert(0, header, np.arange(len(frame)))
    assert_as_control(read(frame))


@pytest.mark.parametrize(
    "names", [("bid_1545", "ask_1545"), ("PX_BID", "PX_ASK"), ("Closing Bid", "Closing Offer")]
)
def test_bids_and_asks_win_over_a_last_price(names):
    frame = sample().assign(last=1.0).rename(columns=dict(zip(("bid", "ask"), names, strict=True)))
    assert_as_control(read(frame))


def test_a_last_price_does_not_win_by_default():
    frame = sample().assign(last=1.0).rename(columns={"bid": "cob_bid", "ask": "cob_ask"})
    with pytest.raises(ValueError, match="'cob_bid', 'cob_ask' look like a bid and an ask"):
        read(frame)
    assert_as_control(read(frame, columns={"bid": "cob_bid", "ask": "cob_ask"}))


@pytest.mark.parametrize("header", ["ImplFwd", "Forward Px", "futures_price"])
def test_a_stated_forward_wins_over_a_yield(header):
    text = f"strike,years,iv,spot,rate,q,{header}\n90,2,0.2,100,0.03,0.01,101.5"
    assert hj.read_quotes(io.StringIO(text)).forward[0] == pytest.approx(101.5)


@pytest.mark.parametrize("forward", [True, False])
@pytest.mark.parametrize("part", [lambda frame: frame, lambda frame: out_of_the_money(frame, 9000)])
def test_premiums_in_coins_are_refused_until_named(part, forward):
    whole = sample("deribit.csv")
    frame = part(whole).drop(columns=["mark_iv"] + ["underlying_price"] * (not forward))
    with pytest.raises(ValueError, match='price_unit="underlying"'):
        read(frame)
    quotes = read(frame, price_unit="underlying")
    stated = whole.groupby(["expiration_timestamp", "strike"]).mark_iv.first().to_numpy() / 100
    exact = forward or len(frame) == len(whole)
    assert_allclose(quotes.implied_volatility, stated, atol=1e-4 if exact else 0.04)


def test_an_underlying_price_that_changes_with_the_expiry_is_the_forward():
    frame = sample("deribit.csv")[
        ["instrument_name", "mark_price", "timestamp", "underlying_price"]
    ]
    quotes = read(
        frame[frame.instrument_name.str.endswith("C")], spot=9000, price_unit="underlying"
    )
    assert_allclose(quotes.forward, 9000 * np.exp(0.03 * quotes.maturity), rtol=2e-5)


def test_prices_in_currency_are_not_read_as_coins():
    with pytest.raises(ValueError, match="These prices are in currency"):
        read(sample(), price_unit="underlying")


@pytest.mark.parametrize("options", [{}, {"spot": 100}])
def test_strikes_in_thousandths(options):
    quotes = read(sample("optionmetrics.csv"), **options)
    assert_as_control(quotes)
    assert "thousandths" in str(quotes)


def swapped(frame):
    return frame.assign(type=frame.type.map({"call": "put", "put": "call"}))


def two_shares(frame):
    return pd.concat([frame, scaled(frame, 1.6, ("bid", "ask", "strike"))]).drop(columns="spot")


def a_year_late(frame):
    frame = frame.assign(iv=sample("optionmetrics.csv").impl_volatility)
    return frame.assign(expiry=frame.expiry.str.replace("2026", "2027"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (swapped, "calls that rise or puts that fall"),
        (lambda f: out_of_the_money(f).assign(type="call"), "calls that rise|no-arbitrage bounds"),
        (lambda f: f.assign(type="call"), "same option very different prices"),
        (lambda f: scaled(f, 100), "falls by 9.* for each unit of strike"),
        (lambda f: scaled(f, 100, ["strike"]).drop(columns="spot"), "falls by 0.009"),
        (lambda f: scaled(f[f.type == "call"], 100), "outside the no-arbitrage bounds"),
        (lambda f: scaled(f[f.type == "call"], 0.01), "outside the no-arbitrage bounds"),
        (lambda f: scaled(out_of_the_money(f), 0.01), "vanish towards the money"),
        (two_shares, "break put-call parity|rise or puts that fall"),
        (lambda f: f.assign(bid=f.ask, ask=f.bid.where(f.index > 3, f.ask)), "bid above the ask"),
        (a_year_late, "but the table's own are near 2"),
    ],
)
def test_a_reading_that_the_numbers_contradict_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        read(change(sample()), rate=0.04)


def test_the_user_can_vouch_for_prices_against_the_vendors_volatilities():
    frame = sample().assign(iv=2 * sample("optionmetrics.csv").impl_volatility)
    with pytest.raises(ValueError, match='give price_unit="currency"'):
        read(frame)
    assert_as_control(read(frame, price_unit="currency"))


def test_a_vendor_may_take_rates_to_be_zero():
    frame = pd.DataFrame({"strike": [130.0, 140, 150, 160], "years": 3, "type": "call"})
    calls = hj.European("call", frame.strike.to_numpy(), 3)
    terms = {"spot": 100, "rate": 0.07}
    price = hj.Quotes(strike=calls.strike, maturity=3, implied_volatility=0.15, **terms).price
    theirs = np.asarray(hj.implied_volatility(price, hj.Market(100), calls))
    assert theirs.min() > 0.2
    quotes = read(frame.assign(price=price, iv=theirs), **terms)
    assert_allclose(quotes.implied_volatility, 0.15)


def test_titles_and_short_rows_are_not_taken_for_a_matrix_or_a_heading():
    text = "Underlying,100.5,+0.3\nexpiry,strike,iv\n2026-04-17,$90,0.2\n2026-04-17,,0.2"
    quotes = hj.read_quotes(io.StringIO(text), rate=0, as_of="2026-03-04")
    assert (quotes.strike.tolist(), quotes.left_out) == ([90], {"missing value": 1})


def test_volatilities_that_no_market_has():
    with pytest.raises(ValueError, match="2.5e\\+03%, which no market has.*volatility_unit"):
        hj.read_quotes(io.StringIO("K,days,iv,S,r\n90,9,25,99,0"), volatility_unit="fraction")


def test_a_few_stale_quotes_refuse_nothing():
    frame = sample()
    frame.loc[[0, 17, 30], ["bid", "ask"]] *= 1.4
    assert_allclose(read(frame).forward, CONTROL.forward, atol=0.02)


def named(frame, name):
    return frame.assign(symbol=[name.format(**row) for row in frame.to_dict("records")])


@pytest.mark.parametrize(
    "names",
    [
        ("7203", "6758"),
        ("0700.HK", "9988.HK"),
        ("PETR4", "VALE3"),
        ("MXEA", "MXEF"),
        ("A1 {expiry} {type} {strike}", "B2 {expiry} {type} {strike}"),
        ("AAA{expiry}{type}{strike}", "BBB{expiry}{type}{strike}"),
    ],
)
def test_several_underlyings_are_refused_whatever_their_names(names):
    with pytest.raises(ValueError, match="several underlyings"):
        read(pd.concat([named(sample(), name) for name in names]))


def test_futures_codes_are_not_several_underlyings():
    frame = sample()
    codes = frame.expiry.map(
        dict(zip(frame.expiry.unique(), ["EWJ6", "ESM6", "ESU6"], strict=True))
    )
    assert_as_control(read(frame.assign(symbol=codes)))
    assert_as_control(read(named(frame.assign(code=codes), "{code} {type}{strike}")))


@pytest.mark.parametrize(
    ("name", "style"),
    [
        ("XYZ", "american"),
        ("BRK.B", "american"),
        ("XYZ US {expiry} {type}{strike} Equity", "american"),
        ("XYZ_{expiry}{type}{strike}", "american"),
        ("0700.HK", "american"),
        ("^OEX", "american"),
        ("DAX   260417C00085000", "american"),  # the fund, as it is listed in the US
        *((f"{root}260417C00085000", "european") for root in ("MXACW", "MXWLD", "MXUSA")),
        *((name, "european") for name in ("^SPX", "$XSP", "DAX", "SX5E Index", "EURUSD", "NIFTY")),
    ],
)
def test_the_exercise_style_follows_the_underlying(name, style):
    assert read(named(sample(), name), rate=0.04).exercise == style


def test_am_in_a_style_column_is_not_american():
    frame = sample().assign(style="AM")
    with pytest.raises(ValueError, match="American, or settled in the morning. Give exercise="):
        read(frame)
    assert read(frame.assign(symbol="SPX")).exercise == "european"
    assert read(frame.assign(symbol="XYZ"), rate=0.04).exercise == "american"
    frame.loc[frame.expiry > "2026-05", "style"] = "PM"
    assert read(frame).exercise == "european"


def hours(text, **options):
    quotes = hj.read_quotes(io.StringIO(f"strike,iv,{text}"), spot=100, rate=0, **options)
    return (quotes.maturity * 365 * 24).round(6).tolist()


@pytest.mark.parametrize(
    ("taken", "ends", "expected"),
    [
        ("2026-03-04 23:00", "2026-03-05 08:00", 9),
        ("2026-03-04 10:00", "2026-03-04 16:00", 6),
        ("2026-03-04T18:00:00-05:00", "2026-03-05T08:00:00Z", 9),
        ("3/6/2026 4:00 PM ET", "3/13/2026 4:00 PM ET", 167),  # the clocks go forward
        ("1772665200", "1772697600000", 9),
        ("46085.75", "46086.125", 9),
        ("2026-03-04 23:00", "2026-03-05", 24),
        ("2026-03-04 23:00", "2026-03-05 00:00:00", 24),
        ("2026-03-04", "2026-03-05 08:00", 24),
    ],
)
def test_times_of_day_count_where_both_are_given(taken, ends, expected):
    assert hours(f"date,expiry\n99,0.5,{taken},{ends}") == [expected]


def test_times_from_options_and_from_columns_of_their_own():
    assert hours("date,time,expiry\n99,0.5,2026-03-04,23:00,2026-03-05 08:00") == [9]
    taken = datetime.datetime(2026, 3, 4, 23)
    assert hours("x\n99,0.5,", as_of=taken, expiry="2026-03-05 08:00") == [9]
    assert hours("x\n99,0.5,", expiry="2d") == [48]
    with pytest.raises(ValueError, match="the table states its own"):
        hours("expiry\n99,0.5,2026-03-06", as_of=taken, expiry="2026-03-05")


@pytest.mark.parametrize(
    ("header", "morning", "evening"),
    [
        ("symbol", "SPX260417P00099000", "SPXW260417P00099000"),
        ("root", "SPX", "SPXW"),
        ("style", "AM", "PM"),
        ("am_settlement", 1, 0),
    ],
)
def test_morning_settled_options_end_at_the_open(header, morning, evening):
    rows = [f"99,0.5,2026-04-16 15:00 ET,2026-04-17,{cell}" for cell in (morning, evening)]
    assert hours("\n".join([f"date,expiry,{header}", *rows])) == [18.5, 25]


def test_several_snapshots_of_a_day_are_not_mixed():
    frame = pd.concat(
        [
            scaled(sample(), 1.05).assign(date="2026-03-04 10:00"),
            sample().assign(date="2026-03-04 15:00"),
        ]
    )
    with pytest.raises(ValueError, match='several times of day.*as_of="2026-03-04 15:00"'):
        read(frame)
    assert_as_control(read(frame, as_of="2026-03-04 15:00"))


def mirrored(puts_left=False):
    wide = sample().pivot(index=["expiry", "strike"], columns="type", values=["bid", "ask"])
    left, right = ("put", "call") if puts_left else ("call", "put")
    return {
        expiry: "\n".join(
            f"{row['bid', left]},{row['ask', left]},{k},{row['bid', right]},{row['ask', right]}"
            for k, row in wide.loc[expiry].iterrows()
        )
        for expiry in wide.index.levels[0]
    }


@pytest.mark.parametrize("puts_left", [False, True])
@pytest.mark.parametrize("repeat_header", [False, True])
@pytest.mark.parametrize(
    "heading",
    ["Expiry: {:%Y-%m-%d}", '"{:%B %d, %Y}"', "{:%d %b %y}  (44)  100", ",,{:%d.%m.%Y},,"],
)
def test_a_mirrored_chain_in_blocks(heading, repeat_header, puts_left):
    header = "Bid,Ask,Strike,Bid,Ask"
    lines = ["Spot: 100", "Date: 2026-03-04"] + [header] * (not repeat_header)
    for expiry, rows in mirrored(puts_left).items():
        lines += ["", heading.format(pd.Timestamp(expiry)), *[header] * repeat_header, rows]
    assert_as_control(hj.read_quotes(io.StringIO("\n".join(lines))))


@pytest.mark.parametrize(
    ("header", "block"),
    [
        ("Expiry", lambda day, rows: f"{day:%F}," + "\n,".join(rows)),
        ("Exp. Date", lambda day, rows: f"\n{day:%b %d},".join([f"{day:%d %b %Y}", *rows])),
    ],
)
def test_an_expiry_column_that_is_whole_only_once_in_a_block(header, block):
    blocks = [block(pd.Timestamp(day), rows.split("\n")) for day, rows in mirrored().items()]
    titles = "Last,Exchange,Change\n100,Q,+.1"  # Q is not the label of a yield
    text = "\n".join([titles, f"{header},Bid,Ask,Strike,Bid,Ask", *blocks])
    assert_as_control(hj.read_quotes(io.StringIO(text), as_of="2026-03-04"))


def test_blocks_without_dates_are_not_one_expiry():
    text = "Bid,Ask,Strike,Bid,Ask\n" + "\nNext month\n".join(mirrored().values())
    with pytest.raises(ValueError, match="several underlyings, expiries or dates"):
        hj.read_quotes(io.StringIO(text), spot=100, rate=0.04, expiry="44d")


def surface(text, **options):
    return hj.read_quotes(io.StringIO(text), **{"spot": 200, "rate": 0.05} | options)


@pytest.mark.parametrize(
    "header",
    [",180,200,220", "Expiry \\ Strike,180,ATM,220", "Tenor,90%,100%,110%", "Moneyness,0.9,1,1.1"],
)
def test_a_matrix_by_strike_or_percent(header):
    text = f"{header}\n6M,25,21,\n1Y,24,22,20\nAverage,24.5,21.5,20\nSource: a broker"
    frame = pd.read_csv(io.StringIO(text), index_col=0, nrows=2)
    for quotes in (surface(text), hj.read_quotes(frame, spot=200, rate=0.05)):
        table = np.c_[quotes.strike, quotes.maturity, 100 * quotes.implied_volatility]
        expected = [[180, 0.5, 25], [180, 1, 24], [200, 0.5, 21], [200, 1, 22], [220, 1, 20]]
        assert_allclose(table, expected)


@pytest.mark.parametrize("delta", ["forward", "spot", "forward_premium", "spot_premium"])
def test_a_matrix_by_delta_has_those_deltas(delta):
    text = ",ATM,,25D RR,,25D BF,\n,Bid,Ask,Bid,Ask,Bid,Ask\n2Y,11.5,12.5,-2.2,-1.8,0.4,0.6"
    quotes = surface(text, delta=delta, dividend_yield=0.03)
    assert_allclose(quotes.implied_volatility, [0.12, 0.115, 0.135])
    assert "the smile's own" in str(quotes)
    s, ratio = quotes.implied_volatility * np.sqrt(2), quotes.strike / quotes.forward
    d = -np.log(ratio) / s + (-s if "premium" in delta else s) / 2
    size = (ratio if "premium" in delta else 1) * (np.exp(-0.06) if "spot" in delta else 1)
    calls, puts = size * norm.cdf(d), size * norm.cdf(-d)
    assert_allclose([calls[0] - puts[0], calls[1], puts[2]], [0, 0.25, 0.25], atol=1e-9)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (",25P,ATM,25C\n1M,9,8,7", {}, 'nothing says which delta. Give delta="forward"'),
        (",ATM,25RR\n1M,9,1", {"delta": "spot"}, "needs ATM, 25RR and 25BF together"),
        ("Delta,25,50,75\n1M,9,8,7", {}, "a call's delta or a put's"),
        (",90,100,110\n1M,9,8,7", {}, "away from the spot of 200.*percentages"),
        (",-10%,0%,10%\n1M,9,8,7", {}, "write 10% below the spot as 90%"),
        ("K,days,iv\n190,9,0.2", {"delta": "spot"}, "is for a matrix"),
    ],
)
def test_a_doubtful_matrix_is_refused(text, options, message):
    with pytest.raises(ValueError, match=message):
        surface(text, **options)


def test_control_characters_from_a_file_are_spelled_out():
    frame = named(sample(), "XYZ\x1b[2J EQUITY").rename(columns={"bid": "\x1bbid"})
    assert all(c.isprintable() or c == "\n" for c in str(read(frame, rate=0.04)))


def test_to_frame_has_a_row_for_each_quote_and_reads_back():
    frame = CONTROL.to_frame()
    assert_array_equal(frame.implied_volatility, CONTROL.implied_volatility)
    assert_as_control(hj.read_quotes(frame, spot=100))
