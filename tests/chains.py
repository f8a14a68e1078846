"""One small chain of known Black prices, written in each layout that exchanges and people use."""

import csv
import datetime
import io
import itertools

import numpy as np
from scipy.stats import norm

SPOT, RATE, YIELD, TODAY = 4100.5, 0.03, 0.015, datetime.date(2026, 3, 4)
EXPIRIES = [datetime.date(2026, 4, 17), datetime.date(2026, 9, 18), datetime.date(2027, 3, 5)]
STRIKES = range(3700, 4600, 100)
CONTRACTS = list(itertools.product(EXPIRIES, STRIKES))
KINDS = ("call", "put")


def smile(strike):
    return 0.2 - 0.3 * np.log(strike / SPOT)


def black(kind, expiry, strike):
    t, sign = (expiry - TODAY).days / 365, 1 if kind == "call" else -1
    forward, s = SPOT * np.exp((RATE - YIELD) * t), smile(strike) * np.sqrt(t)
    d = np.log(forward / strike) / s + s / 2
    value = forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - s))
    return round(float(sign * np.exp(-RATE * t) * value), 4)


MIDS = {(kind, *contract): black(kind, *contract) for contract in CONTRACTS for kind in KINDS}


def bid_ask(*option):
    return f"{MIDS[option] - 0.25:.4f},{MIDS[option] + 0.25:.4f}"


def occ(root, kind, expiry, strike):
    return f"{root}{expiry:%y%m%d}{kind[0].upper()}{strike * 1000:08}"


def cboe_legacy():
    def half(kind, expiry, strike):
        month = chr(ord("A" if kind == "call" else "M") + expiry.month - 1)
        name = f"{expiry:%y %b} {strike}.00 (SPX{expiry:%y%d}{month}{strike}-E)"
        return f"{name},0.0,0.0,{bid_ask(kind, expiry, strike)},7,150,"

    head = "".join(f"{side},Last Sale,Net,Bid,Ask,Vol,Open Int," for side in ("Calls", "Puts"))
    rows = [half("call", *contract) + half("put", *contract) for contract in CONTRACTS]
    return "\r\n".join(
        [f"SPX (S&P 500 INDEX),{SPOT},+1.5,", "Mar 04 2026 @ 14:03 ET,", head, *rows]
    )


def cboe(root="SPXW"):
    def half(*option):
        return f"{occ(root, *option)},1.5,0,{bid_ask(*option)},3,0.9,0.5,0,16"

    names = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
    head = [
        f"\nSome Index,Last: {SPOT},Change:  -3.05",
        '"Date: March 4, 2026 at 9:05 PM EST",Bid: 4100.1,Ask: 4100.9,Size: 1*4,"Volume: 1,234"',
        f"Expiration Date,Calls,{names},Strike,Puts,{names}",
    ]
    rows = [
        f"{e:%a %b %d %Y},{half('call', e, k)},{k}.00,{half('put', e, k)}" for e, k in CONTRACTS
    ]
    return "\n".join(head + rows)


def yfinance(latest="2026-03-04 20:47:37+00:00"):
    rows = [
        "contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,change,percentChange,volume,"
        "openInterest,impliedVolatility,inTheMoney,contractSize,currency,expirationDate,optionType"
    ]
    for kind, expiry, strike in MIDS:
        traded = latest if strike == 4100 else "2026-02-27 15:00:00+00:00"
        rows.append(
            f"{occ('SPX', kind, expiry, strike)},{traded},{strike}.0,9.5,"
            f"{bid_ask(kind, expiry, strike)},0.0,0.0,,4.0,1.35,True,REGULAR,USD,{expiry},{kind}"
        )
    return "\n".join(rows)


def plain(separator=",", number="{:.4f}".format, date="%Y-%m-%d"):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator)
    writer.writerow(["Quote Date", "Expiry", "Type", "Strike", "Bid", "Ask", "Spot"])
    for (kind, expiry, strike), mid in MIDS.items():
        numbers = map(number, (strike, mid - 0.25, mid + 0.25, SPOT))
        writer.writerow([TODAY.strftime(date), expiry.strftime(date), kind, *numbers])
    return text.getvalue()


def side_by_side(head):
    rows = [
        f"{(e - TODAY).days},{k},{bid_ask('call', e, k)},{bid_ask('put', e, k)}"
        for e, k in CONTRACTS
    ]
    return "\n".join([f"Spot: {SPOT}", head, *rows])


def grouped(group, mark):
    return lambda x: f"{x:,.4f}".translate(str.maketrans({",": group, ".": mark}))
