"""From the flags of `hocjax price` to a contract."""

import argparse
from typing import Any

import numpy as np

from .._contracts import Instrument
from .._terms import booking, times
from .._terms.recipes import RECIPES, Terms
from .._terms.table import GROUPS, TERMS, Term
from .._terms.timing import has_expired, written
from .flags import AddGroup, blaming, flag
from .values import for_argparse

_MOST_OPTIONS = 100_000
_ABOUT = {
    "contract": "A LIST is 90,100,110 or FIRST:LAST:STEP. A time is in years, or 30d, 2w, 6m, 1y, "
    "or a date such as 2026-12-18.",
    "barrier": "It is watched all the time, unless --watch or --window says when. With --watch, "
    "a barrier may have a level for each time.",
    "autocallable": "Levels are in the spot's units, and --strike is the spot unless given. "
    "Protection is tested at maturity, and as --watch or --window says.",
    "contracts with a running number": "--times are the fixings, and 0 is today's spot. A "
    "lookback's strike floats unless --strike is given. A variance contract's strike is a "
    "variance, such as 0.04. A cliquet has only the bounds that are given.",
    "quanto": "To be paid in another currency, one for one, give the first three.",
    "trade": "A calendar also rolls the dates of a range, and counts its steps of 1bd.",
}


def options_of(term: Term) -> dict[str, Any]:
    if term.read is None:
        return {"choices": term.choices} if term.choices else {"action": "store_true"}
    shown: dict[object, str] = {times.time: "TIME", times.window: "START:END", times.times: "LIST"}
    shown |= {booking.calendar: "NAME", booking.business_days: "N"}
    metavar = shown.get(term.read, "LIST" if term.is_list_of_numbers else "X")
    return {"type": for_argparse(term.read), "metavar": metavar}


def add_arguments(group: AddGroup) -> None:
    for title, terms in GROUPS.items():
        add = group(title, _ABOUT[title])
        if title == "contract":
            add("--contract", choices=list(RECIPES), default="european", help="(default european)")
        for name, term in terms.items():
            add(flag(name), help=term.help.replace("%", "%%"), **options_of(term))


def _defaults(name: str, given: Terms, spot: float) -> Terms:
    """What the command assumes for the terms that a contract needs. A book must state them."""
    shares = [percent / 100 for percent in range(80, 121, 5)]
    usual: Terms = {"kind": "put", "maturity": [0.5], "moneyness": shares}
    if name in ("autocallable", "target-forward"):
        usual["strike"] = [spot]
    elif not name.startswith("variance") and "floating" not in given:
        usual["strike"] = [float(f"{spot * share:.12g}") for share in shares]
    return {term: usual[term] for term in RECIPES[name].needs if term in usual}


def _chain(strikes: list[float], maturities: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """Every strike at every maturity, flat."""
    if len(strikes) * len(maturities) > _MOST_OPTIONS:
        raise ValueError(
            f"a table may have at most {_MOST_OPTIONS:,} rows, "
            f"got {len(strikes):,} strikes at {len(maturities):,} maturities"
        )
    return np.tile(strikes, len(maturities)), np.repeat(maturities, len(strikes))


def contract(args: argparse.Namespace, spot: float, clock: times.Clock) -> Instrument:
    recipe, given = RECIPES[args.contract], {k: getattr(args, k) for k in TERMS if k in args}
    for name, value in given.items():
        if clock.today is None and isinstance(value, times.Dated):
            with blaming(name):
                raise times.needs_today(value.first)
    trade = written(_defaults(args.contract, given, spot) | given, recipe, TERMS, clock, blaming)
    terms = trade.terms
    recipe.check(args.contract, terms, flag)
    if len(recipe.across) == 2:
        chain = _chain(*(terms[name] for name in recipe.across))
        terms |= zip(recipe.across, chain, strict=True)
    option = recipe.make(**terms)
    if clock.today and "settlement" not in trade.booking and has_expired(option, clock.today):
        raise ValueError(f"the maturity must not be before today, {clock.today}")
    return trade.booked(option)
