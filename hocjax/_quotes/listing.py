"""What a table's symbols and tickers say: which series each quote is in, and on what underlying."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from . import symbols
from .chain import Chain
from .column import Column, has_digit, listed
from .spellings import SPELLINGS

FIELDS = ("symbol", "ticker", "root")
_NAMES = SPELLINGS["underlyings"]
_FIRST_WORD = re.compile(r"[^\s|_-]+(?=[\s|_-])|[A-Z]+|\d{4,}(?=[A-Z])")


def _stem(name: str) -> str:
    """A name without what marks an index: ^SPX, $SPX and SPX Index are all SPX."""
    return re.sub(_NAMES["index_marks"], "", name)


def _us_index(name: str) -> str | None:
    return next((each for each in _NAMES["us_indices"] if re.fullmatch(each, _stem(name))), None)


def _style(name: str, listed_in_us: bool) -> str | None:
    if re.fullmatch(_NAMES["american_indices"], _stem(name)):
        return "american"
    if _us_index(name):
        return "european"
    if listed_in_us:
        return "american"
    if _stem(name) != name or re.fullmatch(_NAMES["other_european"], name):
        return "european"
    return "american" if re.fullmatch(_NAMES["share"], name) else None


@dataclass(frozen=True)
class Roots:
    """The names in one column, with any expiry and strike taken off."""

    names: list[str]
    index: np.ndarray  # each quote's place in `names`, or NaN
    adjusted: list[str]
    form: dict  # the symbols' entry in spellings.toml, if they are of a known form
    guessed: bool  # cut from contracts' names in an unknown form
    of_series: bool  # from a column of roots, of which one underlying may have several

    @classmethod
    def of(cls, column: Column, parsed: dict[str, symbols.Symbol], strike: np.ndarray) -> "Roots":
        guessed, form = False, next(iter(parsed.values())).form if parsed else {}
        if parsed:
            roots = {cell: symbol.root for cell, symbol in parsed.items()}
            adjusted = {symbol.root for symbol in parsed.values() if symbol.adjusted}
        else:
            roots = {cell: cell.upper() for cell in column.distinct}
            guessed = _names_contracts(column, strike)
            if guessed:
                matches = {cell: _FIRST_WORD.match(name) for cell, name in roots.items()}
                roots = {cell: match[0] for cell, match in matches.items() if match}
            names = set(roots.values())
            adjusted = {n for n in names if re.fullmatch(r"[A-Z]+\d", n) and n[:-1] in names}
        places = {name: i for i, name in enumerate(sorted(set(roots.values())))}
        index = column.spread({cell: places[root] for cell, root in roots.items()})
        return cls(
            list(places), index, sorted(adjusted), form, guessed, column.header.field == "root"
        )

    def where(self, names: Iterable[str]) -> np.ndarray:
        wanted = set(names)
        return np.isin(self.index, [i for i, name in enumerate(self.names) if name in wanted])

    def matching(self, pattern: str) -> np.ndarray:
        return self.where(name for name in self.names if re.fullmatch(_NAMES[pattern], name))

    def require_one_underlying(self, chain: Chain) -> None:
        stems = [name[:-1] if name in self.adjusted else name for name in self.names]
        underlyings = [_us_index(stem) or _stem(stem) for stem in stems]
        if len(set(underlyings)) < 2:
            return
        doubtful = self.guessed or self.of_series or any(map(has_digit, self.names))
        if doubtful and not self.form:
            # Such names may stand for an expiry, as futures' codes do. Then no two share one.
            known = np.isfinite(self.index + chain.maturity + chain.side)
            which = np.unique(underlyings, return_inverse=True)[1][self.index[known].astype(int)]
            groups = np.unique(np.c_[chain.maturity[known], chain.side[known], which], axis=0)
            if len(np.unique(groups[:, :2], axis=0)) == len(groups):
                return
        raise ValueError(f"the table has several underlyings: {listed(self.names)}. Keep one")

    def exercise(self) -> tuple[str, str] | None:
        """The style that a name implies, and that name. Options on shares are American."""
        styles = {
            self.form.get("exercise") or _style(name, self.form.get("us", False)): name
            for name in reversed(self.names)
        }
        for style in ("european", "american"):
            if style in styles and not (self.guessed and len(self.names) > 2):
                return style, styles[style]
        return None


def _names_contracts(column: Column, strike: np.ndarray) -> bool:
    """Whether each cell names one option, as opposed to an underlying with many strikes."""
    pairs = set(zip(column.cells, np.nan_to_num(strike).tolist(), strict=True))
    one_strike_each = len(pairs) <= 1.1 * len(set(column.cells))
    return one_strike_each and all(map(has_digit, column.distinct)) and len(column.distinct) > 2
