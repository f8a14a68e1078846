"""The line above the table of `hocjax price`, which says what the contract is."""

import argparse
from typing import Any

import numpy as np

from .. import _contracts as contracts
from .._contracts import Instrument
from .._contracts.by_date import all_of
from .._terms.recipes import NOTE, RECIPES, RUNNING, Terms
from .._time.dates import is_dated


def _listed(numbers: Any) -> str:
    """Numbers or dates."""
    entries = np.ravel(numbers if is_dated(numbers) else all_of(numbers))
    each = [str(x) if is_dated(x) else f"{x:g}" for x in entries]
    return ", ".join(each) if len(each) <= 12 else f"{each[0]}, {each[1]}, ..., {each[-1]}"


def _running(terms: Terms) -> list[str]:
    """The terms of a contract that accumulates over fixings, such as an Asian."""
    parts = ["floating strike"] if terms.get("strike", 0) is None else []
    for name, value in terms.items():
        if name not in ("kind", "strike", "times", "fixed") and value is not None:
            shown = value if isinstance(value, str) else _listed(value)
            parts.append(f"{name.replace('_', ' ')} {shown}")
    return parts + [f"fixed at {_listed(terms['fixed'])}"] * bool(len(terms["fixed"]))


def _booking(trade: contracts.Trade) -> list[str]:
    parts = [f"traded on {trade.start}"] if trade.start else []
    parts += [f"settled at T+{trade.settlement}"] if trade.settlement else []
    parts += [f"calendar {trade.calendar}"] if trade.calendar else []
    return parts + [f"spread {trade.spread:g}"] * bool(trade.spread)


def title(option: Instrument, args: argparse.Namespace) -> str:
    if isinstance(option, contracts.Trade):
        return ", ".join([title(option.contract, args), *_booking(option)])
    if isinstance(option, contracts.Quanto):
        quanto = f"quanto at a rate of {option.rate:g}, fx volatility {option.fx_volatility:g}"
        return f"{title(option.option, args)}, {quanto}, correlation {option.correlation:g}"
    terms, name = vars(option), args.contract.capitalize()
    parts = [
        f"{name} {args.kind if 'kind' in args else 'put'}"
        if "kind" in RECIPES[args.contract].takes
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
    parts += [f"{k.replace('_', ' ')} {_listed(terms[k])}" for k in NOTE[1:] if k in terms]
    parts += _running(terms) if args.contract in RUNNING else []
    parts += ["with memory"] * bool(terms.get("memory"))
    parts += ["knocked in"] * bool(terms.get("knocked_in"))
    parts += [f"{terms['missed']:g} missed"] if terms.get("missed") else []
    if isinstance(watch := terms.get("watch"), contracts.Window):
        parts.append(f"watched from {_listed(watch.start)} to {_listed(watch.end)}")
    elif watch is not None:
        parts.append(f"watched at {_listed(watch)}")
    return ", ".join(parts)
