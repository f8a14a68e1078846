"""Rows of futures and shares, which exchanges list among their options."""

import re

import numpy as np

from ..table.column import is_missing, squashed
from ..table.numbers import number
from .fields import Fields
from .headers import SIDES, WORDS


def keep_options(fields: Fields) -> None:
    """Leave out the rows that have no strike, and whose kind or name shows another product."""
    if not (strikes := fields.get("strike")):
        return
    empty = {x for x in set(strikes.cells) if is_missing(x) or number(x, fields.mark) == 0}
    kinds = fields.get("kind")
    texts = [*filter(None, [fields.get("symbol")]), *fields.unexplained("other_text")]

    def is_another_product(row: int) -> bool:
        if kinds and not is_missing(kind := kinds.cells[row]):
            if squashed(kind) in WORDS["not_options"]:
                return True
            is_a_kind = squashed(kind.removesuffix(".0")) in (*SIDES, "true", "false", "0", "1")
            return strikes.cells[row] in empty and not is_a_kind
        names = (column.cells[row] for column in texts)
        return strikes.cells[row] in empty and any(re.search("(?i)fut|perp", x) for x in names)

    named = {x for x in (kinds.distinct if kinds else ()) if squashed(x) in WORDS["not_options"]}
    if empty or named:
        others = np.array([is_another_product(row) for row in range(fields.size)])
        if not others.all():
            fields.keep(~others, "not an option")
