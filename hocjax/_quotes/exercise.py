"""The exercise style, and which options settle in the morning, from columns and symbols."""

import numpy as np

from .chain import Chain
from .column import Column, quoted
from .headers import squashed
from .reader import Reader
from .spellings import WORDS

_STYLES = dict.fromkeys(WORDS["european"], 0) | dict.fromkeys(WORDS["american"], 1)
_SETTLEMENTS = dict.fromkeys(WORDS["evening"], 0) | dict.fromkeys(WORDS["morning"], 1)
_FLAGS = {"0": 0, "1": 1, "false": 0, "true": 1}


def _holds_settlements(column: Column) -> bool:
    return all(squashed(cell) in _SETTLEMENTS for cell in column.distinct)


def _from_names(reader: Reader) -> tuple[str, str] | None:
    """The style that the symbols imply, and why."""
    kinds = reader.found.get("kind")
    if kinds and all(squashed(cell) in WORDS["european_kinds"] for cell in kinds.distinct):
        return "european", "inferred from the kinds CE and PE"
    for roots in sorted(reader.roots.values(), key=lambda roots: roots.guessed):
        if found := roots.exercise():
            name = found[1] if found[1].isalnum() else quoted(found[1])
            return found[0], f"inferred from the symbol {name}"
    return None


def add_exercise(chain: Chain, reader: Reader) -> None:
    column, named = reader.found.get("exercise"), _from_names(reader)
    if column and not _holds_settlements(column):
        # Beside "EU" or "European", "AM" is short for American.
        styles = column.choices(_STYLES | {"am": 1}, 'neither "european" nor "american"')
        if np.nanmin(styles) != np.nanmax(styles):
            raise ValueError(
                f"column {column.name!r} has both European and American options. "
                "Keep one style, or treat all alike with exercise=..."
            )
        chain.exercise = "american" if np.nanmax(styles) else "european"
        chain.origin["exercise"] = reader.origin(column)
    elif chain.implied_volatility is not None:
        return  # a volatility is Black's, whatever the style
    elif named:
        chain.exercise, chain.origin["exercise"] = named
    elif column and {squashed(cell) for cell in column.distinct} == {"am"}:
        raise ValueError(
            f"{column.where(column.distinct[0])} may mean American, or settled in the morning. "
            'Give exercise="american" or exercise="european"'
        )
    elif reader.roots:
        chain.origin["exercise"] = "assumed, as the symbol is not known. Give exercise=... if wrong"


def settles_in_the_morning(chain: Chain, reader: Reader, ends: np.ndarray) -> np.ndarray:
    """For each quote, whose expiry is the day `ends`, whether it settles on opening prices."""
    if chain.exercise == "american":
        return np.zeros(len(ends), dtype=bool)
    for column in filter(None, map(reader.found.get, ("settlement", "exercise"))):
        known = _SETTLEMENTS | (_FLAGS if squashed(column.name).startswith("am") else {})
        if all(squashed(cell.removesuffix(".0")) in known for cell in column.distinct):
            return column.choices(known, "neither AM nor PM") == 1
    roots = reader.roots.get("root") or reader.roots.get("symbol")
    if roots is None:
        return np.zeros(len(ends), dtype=bool)
    monthly = roots.matching("morning_monthlies") & np.isfinite(ends)
    # Some vendors file the weeklies under SPX too, and then the root tells nothing.
    if len(roots.names) == 1 and not _are_third_fridays(ends[monthly]):
        monthly[:] = False
    return monthly | roots.matching("morning_always")


def _are_third_fridays(ends: np.ndarray) -> bool:
    """Or the Thursday before a holiday, or the Saturday on which they expired until 2015."""
    days = np.datetime64("0001-01-01") + (np.unique(ends).astype(int) - 1)
    fridays = np.busday_offset(days.astype("M8[M]"), 2, roll="forward", weekmask="Fri")
    return bool(np.all(abs((days - fridays).astype(int)) <= 1))
