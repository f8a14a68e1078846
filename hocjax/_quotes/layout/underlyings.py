"""What a table's symbols and tickers say: which series each quote is in, and on what underlying."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..raw import RawQuotes
from ..table.column import has_digit, listed
from .fields import Fields
from .headers import SIDES, Header, QuoteColumn
from .symbols import MONTHS, SPELLINGS

_NAMES = SPELLINGS["underlyings"]
NOT_ROOTS = {"OPT", *MONTHS, *map(str.upper, SIDES)}  # first words that name no underlying
_FEW_NAMES = 20
_APART = 1.5  # strikes with a gap of this factor between them are not one underlying's
_COMMON = ("as_of", "expiry", "rate")  # title fields that hold for every underlying


def _stem(name: str) -> str:
    """One spelling for ^SPX and SPX Index, or for BRK.B, BRK-B and BRK/B US Equity."""
    plain = unicodedata.normalize("NFKC", name).upper()
    stem = re.sub(rf"{_NAMES['index_marks']}|{_NAMES['share_marks']}|[\W_]", "", plain)
    return "SPX" if re.fullmatch(_NAMES["spx_aliases"], stem) else stem


@lru_cache(maxsize=4096)
def us_index(name: str) -> str | None:
    return next((each for each in _NAMES["us_indices"] if re.fullmatch(each, _stem(name))), None)


def underlying_key(name: str) -> str:
    """The same for every name of one underlying, such as ^SPX and SPXW."""
    return us_index(name) or _stem(name)


def _is_an_index(name: str) -> bool:
    """Whether it is a known index, with or without its exchange, as in HSI.HK or XETR:DAX."""
    bare = re.sub(_NAMES["exchange"], "", name)
    return bool(us_index(name) or re.fullmatch(_NAMES["other_indices"], bare))


def style_of(name: str, market: str = "") -> str | None:
    """The exercise style that an underlying's name implies. Options on shares are American."""
    if us_index(name) or market == "coins":
        return "european"
    if market == "us" or re.fullmatch(_NAMES["american_indices"], _stem(name)):
        return "american"
    if _is_an_index(name) or re.search(_NAMES["index_marks"], name):
        return "european"
    if any(re.fullmatch(_NAMES[each], name) for each in ("other_european", "european_codes")):
        return "european"
    return "american" if re.fullmatch(_NAMES["share"], name) else None


def is_currency_pair(name: str) -> bool:
    return re.fullmatch(_NAMES["currency_pair"], _stem(name)) is not None


def _are_listing_codes(column: QuoteColumn) -> bool:
    """Whether the names are codes such as 0700.HK or 7203. Those of contracts are longer.

    Bare digits could also number the rows, so they count only under a header such as "ticker".
    """
    exchange = "([. ][A-Z]+)" + ("*" if column.field == "ticker" else "+")
    return all(re.fullmatch(rf"\d{{4,6}}{exchange}", name) for name in column.distinct)


def _are_contract_names(column: QuoteColumn, fields: Fields) -> bool:
    """Whether names in an unknown format are those of contracts, and not of underlyings.

    A contract's name goes with a single strike. In a short table so may a ticker.
    """
    names = column.distinct
    if len(names) <= 2 or fields.count(["strike"], column.cells) > 1.1 * len(set(column.cells)):
        return False
    if len(names) > _FEW_NAMES:
        return True
    if not has_digit("".join(names)):  # old symbols, such as SPQAB and SPQAC, start alike
        return len({name[0] for name in names}) == 1
    return not _are_listing_codes(column)


class Roots:
    """The roots in one column: its symbols or tickers, without any expiry and strike."""

    def __init__(self, column: QuoteColumn, fields: Fields) -> None:
        parsed = column.symbols
        self.column, self.market = column, next((s.market for s in parsed.values()), "")
        self.guessed = not parsed and _are_contract_names(column, fields)
        roots = {c: s.root for c, s in parsed.items()} or {c: c.upper() for c in column.distinct}
        if self.guessed:
            roots = {c: m[1] for c, n in roots.items() if (m := re.match(_NAMES["first_word"], n))}
        self.names = sorted(set(roots.values()))
        # After a corporate action, the root of the changed contracts ends in a digit.
        numbered = (name for name in self.names if re.fullmatch(r"[A-Z.]+\d", name))
        self.adjusted = {name for name in numbered if parsed or name[:-1] in self.names}
        self.underlyings = [underlying_key(n[:-1] if n in self.adjusted else n) for n in self.names]
        places = {name: i for i, name in enumerate(self.names)}
        self.index = column.per_row({cell: places[root] for cell, root in roots.items()})

    def where(self, names: Iterable[str]) -> np.ndarray:
        wanted = set(names)
        return np.isin(self.index, [i for i, name in enumerate(self.names) if name in wanted])

    def matching(self, pattern: str) -> np.ndarray:
        return self.where(name for name in self.names if re.fullmatch(_NAMES[pattern], name))

    def numbered(self, labels: list[str]) -> np.ndarray:
        """Each quote's group number, where `labels` has a group for each root. −1 if no root."""
        numbers = np.r_[np.unique(labels, return_inverse=True)[1], -1]
        return numbers[np.nan_to_num(self.index, nan=-1).astype(int)]


Listings = dict[str, Roots]  # by field: "symbol", "ticker" or "root"


def find_roots(fields: Fields) -> Listings:
    """The roots in the known columns, or in an unknown column that names contracts or indices."""
    for column in fields.unexplained("other_text"):
        sample = zip(column.cells[:200], fields.get("strike", column).cells, strict=False)
        named = [has_digit(c) and re.split("[.,]", k)[0] in c and c != k for c, k in sample]
        roots = Roots(column, fields) if np.mean(named) > 0.9 else None
        if roots and roots.guessed and not {*roots.names} & NOT_ROOTS:
            fields.setdefault("symbol", replace(column, header=Header("symbol")))
        elif all(style_of(cell.upper()) == "european" for cell in column.distinct):
            fields.setdefault("ticker", replace(column, header=Header("ticker")))
    return {f: Roots(fields[f], fields) for f in ("symbol", "ticker", "root") if f in fields}


def choose_underlying(fields: Fields, wanted: str) -> None:
    """Keep the rows of one underlying, whichever column names it."""
    known = list(find_roots(fields).values())
    others = [Roots(column, fields) for column in fields.unexplained("other_text")]
    for roots in sorted(known, key=lambda roots: roots.column.field != "ticker") + others:
        pairs = zip(roots.names, roots.underlyings, strict=True)
        if names := [name for name, underlying in pairs if underlying == underlying_key(wanted)]:
            if len(set(roots.underlyings)) > 1:  # a title's spot or ticker may be another's
                for field in [f for f, c in fields.items() if c.in_title and f not in _COMMON]:
                    del fields[field]
            if roots in others:
                fields.setdefault("ticker", roots.column)
            return fields.keep(roots.where(names), "another underlying")
    names = sorted({name for roots in known for name in roots.names})
    fault = f"the table has no underlying {wanted!r}: it names {listed(names) or 'none'}"
    raise ValueError(f'{fault}. If a column does, name it: columns={{"ticker": "its header"}}')


def add_series(raw: RawQuotes, listings: Listings) -> None:
    for roots in listings.values():
        raw.leave_out("adjusted contract", roots.where(roots.adjusted))
        if len(roots.names) > 1 and not roots.guessed and not raw.series.any():
            raw.series = roots.numbered(list(map(_stem, roots.names)))


def _are_unrelated(roots: Roots, strikes: np.ndarray, rows: np.ndarray, one_spot: bool) -> bool:
    """Whether the roots name several known indices, or have strikes of different sizes."""
    present = [roots.names[int(i)] for i in np.unique(roots.index[rows])]
    if len({underlying_key(name) for name in present if _is_an_index(name)}) > 1:
        return True
    # If each contract has a root of its own, a gap between two strikes tells nothing.
    if one_spot or len(present) > _FEW_NAMES:
        return False
    which = roots.numbered(roots.underlyings)
    groups = [strikes[rows & (which == each)] for each in np.unique(which[rows])]
    ends = sorted((group.min(), group.max()) for group in groups)
    reached = np.maximum.accumulate([high for _, high in ends])
    return any(low > _APART * high for (low, _), high in zip(ends[1:], reached, strict=False))


def require_one_underlying(raw: RawQuotes, fields: Fields, listings: Listings) -> None:
    """Refuse several underlyings. A ticker column decides alone, as one may have many roots."""
    ticker = listings.get("ticker")
    decides = ticker and not (ticker.guessed or ticker.column.in_title)
    one_spot = "spot" in fields and fields.count(["spot"]) == 1 and not fields["spot"].in_title
    deciding = [ticker] if ticker and decides else listings.values()
    for roots in (roots for roots in deciding if len(set(roots.underlyings)) > 1):
        which = roots.numbered(roots.underlyings)
        known = raw.kept & (which >= 0) & np.isfinite(raw.maturity + raw.side + raw.strike)
        # Different codes may only mark expiries, as futures codes do, or ranges of strikes if there
        # is a single spot. They are one underlying if no two codes share an expiry or strike.
        is_code = roots.guessed or roots.column.field == "root" or any(map(has_digit, roots.names))
        is_code = is_code and (roots.guessed or not _are_listing_codes(roots.column))
        keys = np.c_[raw.maturity, raw.side, raw.strike * (roots.guessed and one_spot)][known]
        keys = keys * (is_code and not roots.market)
        overlap = len(np.unique(np.c_[keys, which[known]], axis=0)) > len(np.unique(keys, axis=0))
        if overlap or _are_unrelated(roots, raw.strike, known & (raw.strike > 0), one_spot):
            names = [roots.names[int(i)] for i in np.unique(roots.index[known])]
            fault = f"the table has several underlyings: {listed(names)}"
            raise ValueError(f'{fault}. Choose one, as in underlying="{listed(names[:1])[1:-1]}"')
