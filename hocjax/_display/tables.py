"""Tables as text or HTML. Cells are escaped, since they may come from a user's file."""

import math
from html import escape
from typing import NamedTuple

import numpy as np

_LONGEST = 60  # characters in a cell


def formatted(numbers: np.ndarray, digits: int) -> list[str]:
    """Format all alike, with enough decimals for `digits` significant digits of the largest.

    NaN and infinities are spelt out, and do not count as the largest.
    """
    largest = float(np.max(np.abs(numbers), where=np.isfinite(numbers), initial=0))
    decimals = digits - 1 - (math.floor(math.log10(largest)) if largest else 0)
    style = f"z,.{max(decimals, 0)}f" if decimals <= digits + 4 else f"z.{digits - 1}e"
    return [format(each, style) for each in numbers.tolist()]


def on_one_line(text: str) -> str:
    """Replace line breaks and other control characters by their escape sequences."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def in_a_notebook(html: str) -> str:
    """Enclose HTML so that MathJax does not typeset what lies between two dollar signs in it."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


class Table(NamedTuple):
    """The first column holds labels, and the others numbers."""

    title: str
    columns: dict[str, list[str]]
    notes: list[str]

    def _rows(self) -> list[list[str]]:
        rows = [self.columns, *zip(*self.columns.values(), strict=True)]
        cells = ([on_one_line(cell) for cell in row] for row in rows)
        return [[x if len(x) <= _LONGEST else x[: _LONGEST - 3] + "..." for x in r] for r in cells]

    def text(self) -> str:
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        aligns = "<" + ">" * (len(widths) - 1)
        lines = ("  ".join(map("{:{}{}}".format, row, aligns, widths)) for row in rows)
        return "\n".join([on_one_line(self.title), "", *lines, "", *map(on_one_line, self.notes)])

    def html(self) -> str:
        def line(cells: list[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

        head, *body = self._rows()
        table = line(head, "th") + "".join(line(row, "td") for row in body)
        notes = "<br>".join(map(escape, self.notes))
        return in_a_notebook(f"<b>{escape(self.title)}</b><table>{table}</table>{notes}")
