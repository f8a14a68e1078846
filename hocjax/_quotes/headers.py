"""What a column's header means."""

import re
import unicodedata
from typing import NamedTuple

# Without case, spaces or punctuation. Where a table has several, the earliest is used.
SPELLINGS = {
    "strike": "strike strikeprice strikes exerciseprice strk k",
    "expiry": "expiry expirydate expiration expirationdate expdate exdate expiredate expires "
    "expiries exp maturitydate maturity maturities expir",
    "tenor": "years yearstoexpiry yearstoexpiration yearstomaturity yearfraction days dte "
    "daystoexpiry daystoexpiration daystomaturity daystoexp dtm months timetoexpiry "
    "timetoexpiration timetomaturity ttm tte tau tenor term t",
    "kind": "kind optiontype callput putcall callorput putorcall cpflag cp pc right iscall "
    "contracttype opttype optionkind type flag",
    "bid": "bid bidprice bestbid bidpx",
    "ask": "ask askprice bestask askpx offer offerprice bestoffer",
    "price": "mid midprice midpoint optionprice price premium marketprice mark markprice "
    "settlement settlementprice settle close closeprice last lastprice lastsale",
    "implied_volatility": "impliedvolatility impliedvol implvolatility implvol impvol iv ivol "
    "midiv ivmid markiv blackvol marketvol volatility sigma vol",
    "spot": "spot spotprice underlyingprice underlyinglast underlyingclose stockprice "
    "indexlevel s0 s underlying",
    "as_of": "asof asofdate quotedate valuationdate pricingdate datadate tradedate date "
    "quotedatetime quotetime timestamp",
    "last_trade": "lasttradedate lasttradetime lasttradedatetime",
    "rate": "rate zerorate interestrate riskfreerate riskfree rates rf r",
    "dividend_yield": "dividendyield divyield dividendrate dividend div q",
    "forward": "forward forwardprice fwd",
    "discount": "discount discountfactor df",
    "exercise": "exercise exercisestyle exercisetype optionstyle style",
    "symbol": "contractsymbol optionsymbol contractname contract calls puts symbol",
    "ticker": "ticker underlyingsymbol underlyingticker",
}
_MEANINGS = {
    spelling: (field, rank)
    for field, spellings in SPELLINGS.items()
    for rank, spelling in enumerate(spellings.split())
}
_UNITS = {
    "percent": "% percent pct",
    "days": "days day d",
    "months": "months month",
    "years": "years year yrs yr y",
    "": "usd eur gbp jpy chf pts points decimal utc",
}
_UNIT_OF = {word: unit for unit, words in _UNITS.items() for word in words.split()}
_SIDES = {"call": 1, "calls": 1, "c": 1, "put": -1, "puts": -1, "p": -1}
SIDED = ("bid", "ask", "price", "implied_volatility", "symbol")


class Header(NamedTuple):
    field: str
    rank: int = 0
    unit: str = ""  # "percent", "days", "months" or "years", if the header says so
    side: int = 0  # 1 for a column of calls, −1 for one of puts


def words(text: str) -> list[str]:
    text = re.sub(r"\.\d+$", "", unicodedata.normalize("NFKC", text))  # pandas numbers repeats
    return re.findall(r"[^\W_]+|%", text.casefold())


def unit_in(text: str) -> str:
    return next(filter(None, map(_UNIT_OF.get, words(text))), "")


def side_in(text: str) -> int:
    return _SIDES.get("".join(words(text)).removesuffix("options"), 0)


def meaning(text: str) -> Header | None:
    """Read `Strike`, `implied vol (%)`, `maturity_days`, `Call Bid` and their like."""
    parts, unit = words(text), ""
    while len(parts) > 1 and (parts[-1] in _UNIT_OF or parts[-1] == "in"):
        unit = _UNIT_OF.get(parts.pop(), "") or unit
    name = "".join(parts)
    if name in _MEANINGS:
        field, rank = _MEANINGS[name]
        if field == "tenor":
            unit = unit or next((u for u in ("days", "months", "years") if u[:-1] in name), "")
            unit = unit or ("days" if name in ("dte", "dtm") else "")
        return Header(field, rank, unit, _SIDES.get(name, 0))
    for word, side in _SIDES.items():
        for rest in (name.removeprefix(word), name.removesuffix(word)):
            field, rank = _MEANINGS.get(rest or "price", ("", 0))
            if field in SIDED and (rest or len(word) > 1):
                return Header(field, rank, unit, side)
    return None
