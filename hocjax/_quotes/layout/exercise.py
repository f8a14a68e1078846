"""The exercise style, and which options settle in the morning, from columns and symbols."""

import numpy as np

from ..raw import RawQuotes
from ..table.column import quoted, squashed
from .fields import Fields
from .headers import WORDS
from .underlyings import Listings, style_of

_STYLES = dict.fromkeys(WORDS["european"], 0) | dict.fromkeys(WORDS["american"], 1)
_SETTLEMENTS = dict.fromkeys(WORDS["evening"], 0) | dict.fromkeys(WORDS["morning"], 1)
_FLAGS = {"0": 0, "1": 1, "false": 0, "true": 1}


def _from_names(fields: Fields, listings: Listings) -> tuple[str, str] | None:
    """The exercise style that the symbols or kinds imply, and the reason for `raw.origin`."""
    kinds = fields.get("kind")
    if kinds and all(squashed(cell) in WORDS["european_kinds"] for cell in kinds.distinct):
        return "european", "inferred from the kinds CE and PE"
    for roots in sorted(listings.values(), key=lambda roots: roots.guessed):
        names = [] if roots.guessed and len(roots.names) > 2 else roots.names[::-1]
        styles = {style_of(name, roots.market): name for name in names}
        for style in ("european", "american"):
            if name := styles.get(style):
                return style, f"inferred from the symbol {name if name.isalnum() else quoted(name)}"
    return None


def add_exercise(raw: RawQuotes, fields: Fields, listings: Listings) -> None:
    column, named = fields.get("exercise"), _from_names(fields, listings)
    if column and not all(squashed(cell) in _SETTLEMENTS for cell in column.distinct):
        # Beside "EU" or "European", "AM" is short for American.
        styles = column.choices(_STYLES | {"am": 1}, 'neither "european" nor "american"')
        if np.nanmin(styles) != np.nanmax(styles):
            fault = f"column {column.name!r} has both European and American options"
            raise ValueError(f"{fault}. Keep one style, or treat all alike with exercise=...")
        raw.exercise = "american" if np.nanmax(styles) else "european"
        raw.origin["exercise"] = column.origin
    elif raw.implied_volatility is not None:
        return  # a volatility is Black's, whatever the style
    elif named:
        raw.exercise, raw.origin["exercise"] = named
        # A code in digits, such as 0700.HK, may as well be an index's.
        doubtful = (
            r.guessed or (not r.market and r.names[0][0].isdigit())
            for r in listings.values()
            if r.names
        )
        if raw.exercise == "american" and all(doubtful):
            raw.assume("The symbols look like a share's, so they are American", "exercise=...")
    elif column and {squashed(cell) for cell in column.distinct} == {"am"}:
        fault = f"{column.where(column.distinct[0])} may mean American, or settled in the morning"
        raise ValueError(f'{fault}. Give exercise="american" or exercise="european"')
    else:
        raw.assume("Nothing states the exercise style, so it is taken as European", "exercise=...")


def morning_settled(fields: Fields, listings: Listings, ends: np.ndarray) -> np.ndarray:
    """Whether each option settles on opening prices. `ends` holds the expiry dates as ordinals."""
    for column in filter(None, map(fields.get, ("settlement", "exercise"))):
        known = _SETTLEMENTS | (_FLAGS if squashed(column.name).startswith("am") else {})
        if all(squashed(cell.removesuffix(".0")) in known for cell in column.distinct):
            return column.choices(known, "neither AM nor PM") == 1
    roots = listings.get("root") or listings.get("symbol")
    if roots is None:
        return np.zeros(len(ends), dtype=bool)
    monthly = roots.matching("morning_monthlies") & np.isfinite(ends)
    # Some vendors file the weeklies under SPX too, and then the root tells nothing.
    if len(roots.names) == 1 and not _are_third_fridays(ends[monthly]):
        monthly[:] = False
    return monthly | roots.matching("morning_always")


def _are_third_fridays(ends: np.ndarray) -> bool:
    """Within a day: a holiday moves an expiry to Thursday, and until 2015 they were on Saturday."""
    days = np.datetime64("0001-01-01") + (np.unique(ends).astype(int) - 1)
    fridays = np.busday_offset(days.astype("M8[M]"), 2, roll="forward", weekmask="Fri")
    return bool(np.all(abs((days - fridays).astype(int)) <= 1))
