"""What the header of a book's column means."""

import dataclasses
import difflib
import importlib.resources
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Self

from ..._quotes.layout.headers import meaning
from ..._quotes.table.column import Row, squashed
from ..._quotes.table.shapes import Vocabulary
from . import statements

_FILE = importlib.resources.files(__package__) / "spellings.toml"
SPELLINGS = tomllib.loads(_FILE.read_text("utf-8"))
ADVICE = "A book has columns such as name, quantity, contract, kind, strike and maturity, or symbol"
LABEL = "(label)"  # the name of a column that says what a row is. No field of a class is called so
# What a table of positions may have beside a trade's name, quantity and terms.
_OF_POSITIONS = ("symbol", "side")
_AS_IN_QUOTES = {"strike": "strike", "expiry": "expiry", "kind": LABEL}
_HARMLESS = re.compile(f"({'|'.join(SPELLINGS['harmless']['words'])})+")
_LONGEST = 80  # characters. A longer text is a sentence, not a header
_CERTAIN = 1000  # more known headers than any row has


def says(group: str, name: str, text: str) -> bool:
    """Whether a header or a label has one of the spellings that `spellings.toml` lists."""
    return len(text) <= _LONGEST and bool(re.fullmatch(SPELLINGS[group][name], squashed(text)))


def is_harmless(header: str, has_fixings: bool) -> bool:
    """Whether a column is known to change no trade, as its cost or its last price."""
    if len(header) > _LONGEST or (has_fixings and says("harmless", "running", header)):
        return False
    return says("harmless", "headers", header) or bool(_HARMLESS.fullmatch(squashed(header)))


def _are_texts(values: Iterable[object]) -> bool:
    return all(isinstance(value, str) for value in values)


@dataclasses.dataclass(frozen=True)
class Headers:
    """Our names of the columns, and what the user said of the file's."""

    names: tuple[str, ...]
    named: Mapping[str, str]  # our name by the file's header, squashed
    ignored: frozenset[str]

    @classmethod
    def of(cls, terms: Iterable[str], columns: object, ignore: object) -> Self:
        names = tuple(dict.fromkeys(["name", *terms, *_OF_POSITIONS]))
        columns = {} if columns is None else columns
        if not isinstance(columns, Mapping) or not _are_texts(columns.values()):
            raise ValueError(f'columns must be as in {{"strike": "its header"}}, got {columns!r}')
        if isinstance(ignore, Iterable):
            ignore = [ignore] if isinstance(ignore, str) else list(ignore)
        if not isinstance(ignore, list) or not _are_texts(ignore):
            raise ValueError(f'ignore must list headers, as in ["Status"], got {ignore!r}')
        if unknown := [name for name in columns if name not in names]:
            raise ValueError(f"columns: a book has no {unknown[0]!r}. It has {', '.join(names)}")
        named = {squashed(header): name for name, header in columns.items()}
        if len(named) < len(columns) or named.keys() & map(squashed, ignore):
            raise ValueError("columns and ignore must name each of the file's columns at most once")
        return cls(names, named, frozenset(map(squashed, ignore)))

    @cached_property
    def _ours(self) -> dict[str, str]:
        return {squashed(name): name for name in self.names}

    def is_ours(self, header: str) -> bool:
        """Whether the header is our own name, or the user gave its meaning."""
        return squashed(header) in self.named or squashed(header) in self._ours

    def name_of(self, header: str) -> str | None:
        key = squashed(header)
        if key in self.named or key in self._ours:
            return self.named.get(key) or self._ours[key]
        if name := next((x for x in SPELLINGS["headers"] if says("headers", x, header)), None):
            return name
        in_quotes = meaning(header)  # "Strike (%)" has a unit, and "Calls" a side
        is_plain = in_quotes and not (in_quotes.unit or in_quotes.side)
        return _AS_IN_QUOTES.get(in_quotes.field) if in_quotes and is_plain else None

    def nearest(self, header: str) -> str | None:
        near = difflib.get_close_matches(squashed(header), self._ours, 1, cutoff=0.7)
        return self._ours[near[0]] if near else None

    @property
    def vocabulary(self) -> Vocabulary:
        def known(rows: Sequence[Row], at: int) -> int:
            cells = rows[at][1]
            if statements.starts_a_section(cells):
                return _CERTAIN
            names = {self.name_of(cell) for cell in cells} - {None}
            return len(names) + (names == {"symbol"} and any(is_harmless(x, False) for x in cells))

        return Vocabulary(known, ADVICE)
