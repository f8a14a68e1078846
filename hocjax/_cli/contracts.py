"""From the flags of `hocjax price` to a contract, and from that to its title."""

import argparse
import re
from typing import Any

import numpy as np

from .. import _contracts as contracts
from .._contracts import Instrument
from .._contracts.by_date import ByDate, all_of
from .._noun import Number
from . import running, values
from .flags import AddGroup, flag

_MATURITY = 0.5

_WATCH = ("watch", "window")
_BARRIER = ("lower", "upper", "knock", "rebate", *_WATCH)
_PLAIN = ("kind", "strike", "maturity", *_BARRIER)
_NOTE = ("times", "trigger", "coupon", "coupon_barrier", "protection")
_FLAGS = {
    "european": _PLAIN,
    "american": _PLAIN,
    "bermudan": ("kind", "strike", "exercise_times"),
    "digital": _PLAIN,
    "no-touch": ("maturity", "lower", "upper", *_WATCH),
    "one-touch": ("maturity", "lower", "upper", "pay", *_WATCH),
    "forward-start": ("kind", "moneyness", "start", "maturity"),
    "autocallable": (*_NOTE, "strike", "notional", "memory", "knocked_in", "missed", *_WATCH),
    **running.FLAGS,
}
_NEEDED = {"bermudan": ("exercise_times",), "forward-start": ("start",), "autocallable": _NOTE}
_NEEDED |= running.NEEDED
_BY_DATE = ("lower", "upper", "coupon", "coupon_barrier")  # one number, or one for each date
_PLAIN_CLASSES: dict[str, type[contracts.European | contracts.American | contracts.Digital]] = {
    "european": contracts.European,
    "american": contracts.American,
    "digital": contracts.Digital,
}


def add_arguments(group: AddGroup) -> None:
    add = group(
        "contract",
        "A LIST is 90,100,110 or FIRST:LAST:STEP. A time is in years, or 30d, 2w, 6m, 1y, or a "
        "date such as 2026-12-18.",
    )
    add("--contract", choices=list(_FLAGS), default="european", help="(default european)")
    add("--kind", choices=["call", "put"], help="(default put)")
    add("--strike", type=values.numbers, metavar="LIST", help="(default 80%% to 120%% of the spot)")
    add("--maturity", type=values.times, metavar="LIST", help=f"(default {_MATURITY})")
    add("--exercise-times", type=values.times, metavar="LIST", help="of a bermudan")
    add("--start", type=values.time, metavar="TIME", help="when a forward-start's strike is set")
    add("--moneyness", type=values.numbers, metavar="LIST", help="its strike over the spot then")

    add = group(
        "barrier",
        "It is watched all the time, unless --watch or --window says when. With --watch, "
        "a barrier may have a level for each time.",
    )
    add("--lower", type=values.numbers, metavar="LIST", help="barrier below the spot")
    add("--upper", type=values.numbers, metavar="LIST", help="barrier above the spot")
    add("--knock", choices=["out", "in"], help="what touching a barrier does (default out)")
    add("--rebate", type=values.number, metavar="X", help="paid if knocked out, or never in")
    add("--pay", choices=["hit", "maturity"], help="when a one-touch pays (default hit)")
    add("--watch", type=values.times, metavar="LIST", help="only at these times")
    add("--window", type=values.window, metavar="START:END", help="only between these")

    add = group(
        "autocallable",
        "Levels are in the spot's units, and --strike is the spot unless given. Protection is "
        "tested at maturity, and as --watch or --window says.",
    )
    add("--times", type=values.times, metavar="LIST", help="its dates, as in 3m:2y:3m")
    add(
        "--trigger",
        type=values.bounds,
        metavar="LIST",
        help="it ends above this: one, or each time's, with inf for no call",
    )
    add("--coupon", type=values.numbers, metavar="LIST", help="one for all times, or each time's")
    add("--coupon-barrier", type=values.numbers, metavar="LIST", help="a coupon is paid above this")
    add("--protection", type=values.number, metavar="X", help="it is knocked in below this")
    add("--notional", type=values.number, metavar="X", help="(default 100)")
    add("--memory", action="store_true", help="missed coupons are paid with the next")
    add("--knocked-in", action="store_true", help="it has been knocked in already")
    add("--missed", type=values.number, metavar="N", help="coupons that memory owes today")
    running.add_arguments(group)


def flags() -> dict[str, dict[str, Any]]:
    """Each contract flag's argparse options, by name. A book's columns have the same names."""
    found: dict[str, dict[str, Any]] = {}

    def add(spelt: str, **options: Any) -> None:
        found[spelt.removeprefix("--").replace("-", "_")] = options

    add_arguments(lambda title, description: add)
    return found


def as_columns(message: str) -> str:
    """Rewrite the flags in a message as a book's column names: --knocked-in as knocked_in."""
    return re.sub(r"--([a-z-]+)", lambda match: match[1].replace("-", "_"), message)


def takes(contract: str, name: str) -> bool:
    return name in _FLAGS[contract]


def _terms(args: argparse.Namespace) -> dict[str, Any]:
    """The contract flags that were given, after checking that they apply and are complete."""
    every = dict.fromkeys(name for names in _FLAGS.values() for name in names)
    terms, allowed = {k: getattr(args, k) for k in every if k in args}, _FLAGS[args.contract]
    for name in terms:
        if name not in allowed:
            raise ValueError(
                f"{flag(name)} does not apply to --contract {args.contract}, "
                f"which takes {', '.join(map(flag, allowed))}"
            )
        if allowed is _PLAIN and name in _BARRIER and not terms.keys() & {"lower", "upper"}:
            raise ValueError(f"{flag(name)} needs a barrier: give --lower, --upper or both")
    if missing := [flag(name) for name in _NEEDED.get(args.contract, ()) if name not in terms]:
        raise ValueError(f"--contract {args.contract} needs {', '.join(missing)}")
    for name in terms.keys() & _BY_DATE:
        terms[name] = terms[name][0] if len(terms[name]) == 1 else contracts.ByDate(terms[name])
    if "window" in terms:
        if "watch" in terms:
            raise ValueError("give --watch or --window, not both")
        terms["watch"] = contracts.Window(*terms.pop("window"))
    return terms


def _chain(strikes: list[float], maturities: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """Every strike at every maturity, flat."""
    if len(strikes) * len(maturities) > values.MOST_OPTIONS:
        raise ValueError(
            f"a table may have at most {values.MOST_OPTIONS:,} rows, "
            f"got {len(strikes):,} strikes at {len(maturities):,} maturities"
        )
    return np.tile(strikes, len(maturities)), np.repeat(maturities, len(strikes))


def contract(args: argparse.Namespace, spot: float) -> Instrument:
    terms, name = _terms(args), args.contract
    if name == "autocallable":
        trigger = terms["trigger"][0] if len(terms["trigger"]) == 1 else terms["trigger"]
        return contracts.Autocallable(**{"strike": [spot], **terms, "trigger": trigger})
    shares = [percent / 100 for percent in range(80, 121, 5)]
    usual_strikes = [float(f"{spot * share:.12g}") for share in shares]
    if name in running.FLAGS:
        return running.contract(name, terms, spot, usual_strikes)
    maturities = terms.pop("maturity", [_MATURITY])
    if name.endswith("touch"):
        return (contracts.NoTouch if name == "no-touch" else contracts.OneTouch)(
            maturities, **terms
        )

    kind = terms.pop("kind", "put")
    if name == "forward-start":
        moneyness, maturity = _chain(terms.get("moneyness", shares), maturities)
        return contracts.ForwardStart(kind, moneyness, terms["start"], maturity)
    strikes = terms.pop("strike", usual_strikes)
    strike, maturity = _chain(strikes, maturities)
    if name == "bermudan":
        return contracts.Bermudan(kind, strike, terms["exercise_times"])
    option = _PLAIN_CLASSES[name](kind, strike, maturity)
    return contracts.Barrier(option, **terms) if terms else option


def _listed(numbers: ByDate | Number) -> str:
    each = [f"{x:g}" for x in np.ravel(all_of(numbers))]
    return ", ".join(each) if len(each) <= 12 else f"{each[0]}, {each[1]}, ..., {each[-1]}"


def title(option: Instrument, args: argparse.Namespace) -> str:
    terms, name = vars(option), args.contract.capitalize()
    parts = [
        f"{name} {args.kind if 'kind' in args else 'put'}"
        if "kind" in _FLAGS[args.contract]
        else name
    ]
    if "knock" in terms:
        parts.append(f"knock-{terms['knock']}")
    for end in ("lower", "upper"):
        if level := terms.get(end):
            parts.append(
                f"{end} barrier {f'{level:.12g}' if isinstance(level, float) else _listed(level)}"
            )
    parts += [f"rebate {terms['rebate']:.12g}"] if terms.get("rebate") else []
    parts += [f"paid at {'the ' * (terms['pay'] == 'hit')}{terms['pay']}"] if "pay" in terms else []
    for key, words in (
        ("exercise_times", "exercise at"),
        ("start", "struck at time"),
        ("times", "observed at"),
    ):
        parts += [f"{words} {_listed(terms[key])}"] if key in terms else []
    parts += [f"{k.replace('_', ' ')} {_listed(terms[k])}" for k in _NOTE[1:] if k in terms]
    parts += running.described(terms, _listed) if args.contract in running.FLAGS else []
    parts += ["with memory"] * bool(terms.get("memory"))
    parts += ["knocked in"] * bool(terms.get("knocked_in"))
    parts += [f"{terms['missed']:g} missed"] if terms.get("missed") else []
    if isinstance(watch := terms.get("watch"), contracts.Window):
        parts.append(f"watched from {watch.start:g} to {watch.end:g}")
    elif watch is not None:
        parts.append(f"watched at {_listed(watch)}")
    return ", ".join(parts)
