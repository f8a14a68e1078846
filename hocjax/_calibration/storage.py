"""A fit as JSON. Every version of this format has to stay readable: see docs/calibration.md."""

import dataclasses
import datetime
import json
import math
import os
import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._market import Curve, Dividends, Market
from .._models import Garch, Heston, Model, Piecewise, ThreeHalves
from .._noun import Noun
from .._pde.grid import Grid
from .._quotes import Quotes
from .files import write_atomically
from .fit import Fit
from .parameters import labelled

FORMAT, VERSION = "hocjax-fit", 2  # the newest version that can be read
LARGEST_FILE = 200_000_000  # bytes

_MODELS = {"Heston": Heston, "Garch": Garch, "ThreeHalves": ThreeHalves}
_MARKET = ("spot", "rate", "dividend_yield", "dividends")  # the last from version 2 on
_POSITIVE_COLUMNS = ("strike", "maturity", "implied_volatility", "forward", "discount")
_COLUMNS = (*_POSITIVE_COLUMNS, "price", "bid", "ask")
_KINDS = {dict: "an object", list: "a list", str: "text", bool: "true or false", int: "an integer"}


def _plain(value: Any) -> Any:
    """Nouns as objects and arrays as lists. JSON has no NaN or infinity, so those are null."""
    if isinstance(value, Noun):
        return {name: _plain(getattr(value, name)) for name in value._names()}
    if np.ndim(value):
        return [_plain(each) for each in np.asarray(value).tolist()]
    return float(value) if math.isfinite(value) else None


def _version_for(fit: Fit) -> int:
    """The oldest version that holds this fit, so that older releases open all that they can."""
    return 1 if fit.market.dividends is None else 2


def save_fit(fit: Fit, path: str | os.PathLike[str]) -> None:
    cls, quotes = type(fit.model), fit.quotes
    document = {
        "format": FORMAT,
        "version": _version_for(fit),
        "model": {
            "class": cls.__name__,
            "built_in": cls in _MODELS.values(),
            "parameters": _plain(fit.model),
        },
        "market": {
            k: _plain(value) for k in _MARKET if (value := getattr(fit.market, k)) is not None
        },
        "fit": {
            "converged": fit.converged,
            "message": fit.message,
            "grid": fit.grid and dataclasses.asdict(fit.grid),
            "standard_errors": {label: _plain(e) for label, e in fit.standard_errors.items()},
            "bounds": fit.bounds,
            "on_bound": fit.on_bound,
            "unidentified": fit.unidentified,
            "implied_volatility": _plain(fit.implied_volatility),
        },
        "quotes": {
            "as_of": quotes.as_of and quotes.as_of.isoformat(),
            "exercise": quotes.exercise,
            "origin": quotes.origin,
            "left_out": {reason: int(count) for reason, count in quotes.left_out.items()},
            "kind": quotes.kind.tolist(),
            **{name: _plain(getattr(quotes, name)) for name in _COLUMNS},
        },
    }
    write_atomically(path, (json.dumps(document, indent=1, allow_nan=False) + "\n").encode())


class _Object:
    """A JSON object whose entries are checked as they are read."""

    def __init__(self, entries: dict[str, Any], where: str = "") -> None:
        self.entries, self.where = entries, where

    def wrong(self, key: str, allowed: str) -> ValueError:
        got = reprlib.repr(self.entries[key])
        return ValueError(f"{self.where}{key} must be {allowed}, got {got}")

    def get(self, key: str, kind: type | None = None) -> Any:
        if key not in self.entries:
            raise ValueError(f"{self.where}{key} is missing")
        if kind and type(self.entries[key]) is not kind:
            raise self.wrong(key, _KINDS[kind])
        return self.entries[key]

    def child(self, key: str) -> "_Object":
        return _Object(self.get(key, dict), f"{self.where}{key}.")

    def each(self, key: str, kind: type) -> dict[str, Any]:
        child = self.child(key)
        return {name: child.get(name, kind) for name in child.entries}

    def among(self, key: str, allowed: list[str]) -> list[str]:
        if not all(each in allowed for each in self.get(key, list)):
            raise self.wrong(key, f"a list of {', '.join(allowed)}")
        return self.get(key)

    def number(self, key: str) -> float:
        if not _is_number(self.get(key)):
            raise self.wrong(key, "a finite number")
        return float(self.get(key))

    def numbers(self, key: str, count: int | None = None, gaps: bool = False) -> np.ndarray:
        values = self.get(key, list)
        if not all(_is_number(each) or (gaps and each is None) for each in values):
            raise self.wrong(key, "a list of finite numbers")
        if count not in (None, len(values)):
            raise self.wrong(key, f"{count} numbers long, not {len(values)}")
        return np.array(values, float)

    def number_or(self, key: str, cls: type[Noun]) -> Any:
        if not isinstance(self.get(key), dict):
            return self.number(key)
        return cls(*map(self.child(key).numbers, cls._names()))

    def require_only(self, keys: Sequence[str]) -> None:
        """An entry that is passed over here would change what is priced."""
        if sorted(self.entries) != sorted(keys):
            got = reprlib.repr(list(self.entries))
            raise ValueError(f"{self.where[:-1]} must hold {', '.join(keys)}; got {got}")


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e308


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise ValueError(f"{key!r} appears twice")
        entries[key] = value
    return entries


def _model(saved: _Object, own: type[Model] | None) -> Model:
    name, built_in = saved.get("class", str), saved.get("built_in", bool)
    if built_in and name not in _MODELS:
        raise saved.wrong("class", f"one of {', '.join(_MODELS)}")
    cls = _MODELS[name] if built_in else own
    if cls is None:
        raise ValueError(
            f"its model {name!r} is not built in. In Python, pass the class to "
            "load_fit(path, model=...)"
        )
    if own and (own.__name__, own in _MODELS.values()) != (name, built_in):
        whose = "the built-in" if built_in else "a user's"
        raise ValueError(f"its model is {whose} {name!r}, got model={own!r}")
    parameters = saved.child("parameters")
    parameters.require_only(cls._names())
    return cls(**{key: parameters.number_or(key, Piecewise) for key in cls._names()})


def _market(saved: _Object, version: int) -> Market:
    has_cash = version >= 2 and "dividends" in saved.entries
    saved.require_only(_MARKET if has_cash else _MARKET[:-1])
    rate, dividend_yield = (saved.number_or(key, Curve) for key in ("rate", "dividend_yield"))
    dividends = None
    if has_cash:
        cash = saved.child("dividends")
        cash.require_only(["times", "amounts"])
        dividends = Dividends(cash.numbers("times"), cash.numbers("amounts"))
    return Market(saved.number("spot"), rate, dividend_yield, dividends)


def _quotes(saved: _Object, market: Market) -> Quotes:
    kinds = saved.among("kind", ["call", "put"])
    if not kinds:
        raise saved.wrong("kind", "a list with an entry for each quote")
    state: dict[str, Any] = {
        name: saved.numbers(name, len(kinds), gaps=name in ("bid", "ask")) for name in _COLUMNS
    }
    for name in _POSITIVE_COLUMNS:
        if np.any(state[name] <= 0):
            raise saved.wrong(name, "positive")
    if saved.get("exercise") not in ("european", "american"):
        raise saved.wrong("exercise", '"european" or "american"')
    day = saved.get("as_of")
    try:
        as_of = None if day is None else datetime.date.fromisoformat(day)
    except (TypeError, ValueError):
        raise saved.wrong("as_of", "a date such as 2002-07-05, or null") from None
    state |= {
        "is_call": np.array(kinds) == "call",
        "market": market,
        "as_of": as_of,
        "exercise": saved.get("exercise"),
        "_origin": saved.each("origin", str),
        "_left_out": saved.each("left_out", int),
    }
    # Building them afresh would infer and select again, by rules that may since have changed.
    quotes = object.__new__(Quotes)
    quotes.__setstate__(state)
    return quotes


def _fit(document: _Object, own: type[Model] | None) -> Fit:
    model = _model(document.child("model"), own)
    quotes = _quotes(
        document.child("quotes"), _market(document.child("market"), document.get("version"))
    )
    saved = document.child("fit")
    bounds, errors = saved.child("bounds"), saved.child("standard_errors")
    free = [label for label in labelled(model) if label in bounds.entries]
    bounds.require_only(free)
    errors.require_only(free)
    grid = None
    if saved.get("grid") is not None:
        grid = Grid(**{k: saved.child("grid").get(k) for k in ("spots", "variances", "steps")})
    return Fit(
        model=model,
        quotes=quotes,
        converged=saved.get("converged", bool),
        message=saved.get("message", str),
        implied_volatility=saved.numbers("implied_volatility", len(quotes)),
        standard_errors={k: math.inf if errors.get(k) is None else errors.number(k) for k in free},
        bounds={label: tuple(bounds.numbers(label, 2).tolist()) for label in free},
        on_bound=tuple(saved.among("on_bound", free)),
        unidentified=tuple(saved.among("unidentified", free)),
        grid=grid,
    )


def _document(content: bytes) -> _Object:
    if len(content) > LARGEST_FILE:
        raise ValueError(f"it is larger than {LARGEST_FILE // 10**6} MB")
    try:
        entries = json.loads(content, object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"it is damaged, or is not JSON in UTF-8 ({error})") from None
    if not isinstance(entries, dict) or entries.get("format") != FORMAT:
        raise ValueError(f'it lacks "format": "{FORMAT}", so Fit.save did not write it')
    document = _Object(entries)
    version = document.get("version", int)
    if version > VERSION:
        raise ValueError(
            f"it has format version {version}, and this hocjax reads up to {VERSION}. "
            "Upgrade hocjax"
        )
    if version < 1:
        raise document.wrong("version", "1 or more")
    return document


def load_fit(path: str | os.PathLike[str], *, model: type[Model] | None = None) -> Fit:
    """Read back exactly what `Fit.save` wrote, in this or any earlier release.

    A file holds no code and makes nothing be imported, so for a `Model` of your own pass its
    class as `model`. A damaged file, or one from a newer format, raises `ValueError`.
    """
    if model is not None and not (isinstance(model, type) and issubclass(model, Model)):
        raise ValueError(f"model must be a subclass of Model or None, got {model!r}")
    with open(os.path.expanduser(path), "rb") as file:
        content = file.read(LARGEST_FILE + 1)
    try:
        return _fit(_document(content), model)
    except ValueError as error:
        raise ValueError(f"cannot load the fit {os.fspath(path)}: {error}") from None
