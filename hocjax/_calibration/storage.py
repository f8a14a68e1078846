"""A fit as JSON. Every version of this format has to stay readable: see docs/calibration.md."""

import dataclasses
import datetime
import json
import math
import os
from typing import Any

import numpy as np

from .._market import Curve, Dividends, Market
from .._models import (
    BUILT_IN,
    Bates,
    BlackScholes,
    Leverage,
    Model,
    Piecewise,
    WithJumps,
    WithLeverage,
)
from .._noun import Noun
from .._pde.grid import Grid
from .._quotes import Quotes
from .._quotes.report import printable
from .checked_json import JsonObject, without_repeats
from .files import write_atomically
from .parameters import labelled
from .result import LossTerms, Result

FORMAT, VERSION = "hocjax-fit", 3  # the newest version that can be read
LARGEST_FILE = 200_000_000  # bytes

_MODELS: dict[str, type[Model]] = {
    cls.__name__: cls for cls in (*BUILT_IN, WithJumps, WithLeverage)
}
_SINCE_VERSION = {Bates: 2, WithJumps: 2, WithLeverage: 2, BlackScholes: 3}  # the others since 1
_MARKET = ("spot", "rate", "dividend_yield", "dividends")  # the last from version 2 on
_POSITIVE_COLUMNS = ("strike", "maturity", "implied_volatility", "forward", "discount")
_COLUMNS = (*_POSITIVE_COLUMNS, "price", "bid", "ask")
_LONGEST, _DEEPEST = 200.0, 8  # a quote's maturity in years, and models inside models


def _plain(value: Noun | np.ndarray | float) -> object:
    """A value in JSON's types: a `Noun` as an object, an array as a list, NaN or inf as null."""
    if isinstance(value, Noun):
        return {name: _plain(getattr(value, name)) for name in value._names()}
    if np.ndim(value):
        return [_plain(each) for each in np.asarray(value).tolist()]
    return float(value) if math.isfinite(value) else None


def _plain_model(model: Model) -> dict[str, object]:
    cls, fields = type(model), {name: getattr(model, name) for name in model._names()}
    if cls is WithLeverage and not isinstance(fields["leverage"], Leverage):
        raise ValueError("a leverage that is a function cannot be saved: tabulate it as a Leverage")
    parameters = {
        k: (_plain_model if isinstance(x, Model) else _plain)(x) for k, x in fields.items()
    }
    return {"class": cls.__name__, "built_in": cls in _MODELS.values(), "parameters": parameters}


def _version_for(fit: Result) -> int:
    """The oldest format version that can hold this fit, so that older releases can open it."""
    classes = type(fit.model), type(fit.model._innermost())
    for_market = 1 if fit.market.dividends is None else 2
    return max(for_market, *(_SINCE_VERSION.get(cls, 1) for cls in classes))


def save_fit(fit: Result, path: str | os.PathLike[str]) -> None:
    quotes, (weights, feller) = fit.quotes, fit._loss
    document = {
        "format": FORMAT,
        "version": _version_for(fit),
        "model": _plain_model(fit.model),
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
            # These optional entries change no price, so an older release can safely ignore them.
            **({} if weights is None else {"weights": _plain(weights)}),
            **({"feller": feller} if feller else {}),
            **({} if fit._mesh_ratio is None else {"mesh_ratio": _plain(fit._mesh_ratio)}),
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


def _model(saved: JsonObject, own: type[Model] | None, version: int, depth: int = 0) -> Model:
    name, built_in = saved.get("class", str), saved.get("built_in", bool)
    known = [key for key, cls in _MODELS.items() if version >= _SINCE_VERSION.get(cls, 1)]
    if built_in and name not in known:
        raise saved.wrong("class", f"one of {', '.join(known)}")
    cls = _MODELS[name] if built_in else own
    if cls is None:
        raise ValueError(
            f"its model {name!r} is not built in. In Python, pass the class to "
            "load_fit(path, model=...)"
        )
    wraps = cls in (WithJumps, WithLeverage)
    if own and not wraps and (own.__name__, own in _MODELS.values()) != (name, built_in):
        whose = "the built-in" if built_in else "a user's"
        raise ValueError(f"its model is {whose} {name!r}, got model={own!r}")
    if depth > _DEEPEST:
        raise ValueError(f"its models are nested more than {_DEEPEST} deep")
    parameters = saved.child("parameters")
    parameters.require_only(cls._names())

    def field(key: str) -> Model | Leverage | Piecewise | float:
        if wraps and key == "model":
            return _model(parameters.child(key), None if own is cls else own, version, depth + 1)
        if wraps and key == "leverage":
            table = parameters.child(key)
            table.require_only(Leverage._names())
            return Leverage(table.numbers("times"), table.table("spots"), table.table("values"))
        return parameters.number_or(key, Piecewise)

    return cls(**{key: field(key) for key in cls._names()})


def _market(saved: JsonObject, version: int) -> Market:
    has_cash = version >= 2 and "dividends" in saved.entries
    saved.require_only(_MARKET if has_cash else _MARKET[:-1])
    rate, dividend_yield = (saved.number_or(key, Curve) for key in ("rate", "dividend_yield"))
    dividends = None
    if has_cash:
        cash = saved.child("dividends")
        cash.require_only(["times", "amounts"])
        dividends = Dividends(cash.numbers("times"), cash.numbers("amounts"))
    return Market(saved.number("spot"), rate, dividend_yield, dividends)


def _quotes(saved: JsonObject, market: Market) -> Quotes:
    kinds = saved.among("kind", ["call", "put"])
    if not kinds:
        raise saved.wrong("kind", "a list with an entry for each quote")
    state: dict[str, Any] = {
        name: saved.numbers(name, len(kinds), gaps=name in ("bid", "ask")) for name in _COLUMNS
    }
    for name in _POSITIVE_COLUMNS:
        if np.any(state[name] <= 0):
            raise saved.wrong(name, "positive")
    for name in ("price", "bid", "ask"):
        if np.any(state[name] < 0):
            raise saved.wrong(name, "zero or more")
    if np.any(state["maturity"] > _LONGEST):
        raise saved.wrong("maturity", f"in years, and at most {_LONGEST:g}")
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
    # Bypass the constructor, which would infer the market and filter the quotes again, by rules
    # that may have changed since the fit was saved.
    quotes = object.__new__(Quotes)
    quotes.__setstate__(state)
    return quotes


def _fit(document: JsonObject, own: type[Model] | None) -> Result:
    model = _model(document.child("model"), own, document.get("version"))
    quotes = _quotes(
        document.child("quotes"), _market(document.child("market"), document.get("version"))
    )
    saved = document.child("fit")
    bounds, errors = saved.child("bounds"), saved.child("standard_errors")
    free = [label for label in labelled(model) if label in bounds.entries]
    bounds.require_only(free)
    errors.require_only(free)
    for label in free:
        if np.diff(bounds.numbers(label, 2))[0] <= 0:
            raise bounds.wrong(label, "two numbers, the lower one first")
        if errors.get(label) is not None and errors.number(label) < 0:
            raise errors.wrong(label, "zero or more, or null")
    weights = saved.numbers("weights", len(quotes)) if "weights" in saved.entries else None
    if weights is not None and (np.any(weights < 0) or not weights.any()):
        raise saved.wrong("weights", "zero or more, and not all zero")
    feller = saved.number("feller") if "feller" in saved.entries else 0.0
    if feller < 0:
        raise saved.wrong("feller", "zero or more")
    ratio = saved.numbers("mesh_ratio", len(quotes)) if "mesh_ratio" in saved.entries else None
    if ratio is not None and np.any(ratio <= 0):
        raise saved.wrong("mesh_ratio", "positive")
    grid = None
    if saved.get("grid") is not None:
        grid = Grid(**{k: saved.child("grid").get(k) for k in ("spots", "variances", "steps")})
    return Result(
        model=model,
        quotes=quotes,
        converged=saved.get("converged", bool),
        message=printable(saved.get("message", str)),
        implied_volatility=saved.numbers("implied_volatility", len(quotes)),
        standard_errors={k: math.inf if errors.get(k) is None else errors.number(k) for k in free},
        bounds={label: tuple(bounds.numbers(label, 2).tolist()) for label in free},
        on_bound=tuple(saved.among("on_bound", free)),
        unidentified=tuple(saved.among("unidentified", free)),
        grid=grid,
        _loss=LossTerms(weights, feller),
        _mesh_ratio=ratio,
    )


def _document(content: bytes) -> JsonObject:
    if len(content) > LARGEST_FILE:
        raise ValueError(f"it is larger than {LARGEST_FILE // 10**6} MB")
    try:
        entries = json.loads(content, object_pairs_hook=without_repeats)
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"it is damaged, or is not JSON in UTF-8 ({error})") from None
    if not isinstance(entries, dict) or entries.get("format") != FORMAT:
        raise ValueError(f'it lacks "format": "{FORMAT}", so Fit.save did not write it')
    document = JsonObject(entries)
    version = document.get("version", int)
    if version > VERSION:
        raise ValueError(
            f"it has format version {version}, and this hocjax reads up to {VERSION}. "
            "Upgrade hocjax"
        )
    if version < 1:
        raise document.wrong("version", "1 or more")
    return document


def read_fit(path: str | os.PathLike[str], model: type[Model] | None) -> Result:
    with open(os.path.expanduser(path), "rb") as file:
        content = file.read(LARGEST_FILE + 1)
    try:
        return _fit(_document(content), model)
    except ValueError as error:
        raise ValueError(f"cannot load the fit {os.fspath(path)}: {error}") from None
