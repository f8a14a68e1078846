"""Checks on the caller's arguments: arrays of quotes, and the values that override a file's."""

import datetime

import numpy as np

from .._market import Curve, Market
from .._noun import as_number, broadcast_shape, is_traced, show
from .percent import RATE, VOLATILITY
from .raw import GIVEN, RawQuotes, one_of

Given = dict[str, object]


def floats(name: str, value: object) -> np.ndarray:
    if is_traced(value):
        raise ValueError(f"{name} must be concrete: build quotes outside jit, vmap and grad")
    return np.array(as_number(name, value), dtype=np.float64)


def _require(name: str, value: np.ndarray, holds: np.ndarray, allowed: str) -> None:
    if not np.all(holds):
        raise ValueError(f"{name} must be {allowed}, got {show(value[~holds].flat[0])}")


def from_arrays(kind: object, rates: Given, **given: object) -> tuple[RawQuotes, Given]:
    """Quotes from arrays that broadcast together, and the rates flattened like them."""
    arrays = {name: floats(name, value) for name, value in given.items() if value is not None}
    prices = [name for name in arrays if name not in ("strike", "maturity")]
    if prices not in (["price"], ["bid", "ask"], ["implied_volatility"]):
        fault = "give one of price=..., bid=... with ask=..., or implied_volatility=..."
        raise ValueError(f"{fault}; got {' and '.join(prices) or 'none'}")
    if kind is None and prices != ["implied_volatility"]:
        raise ValueError('prices need kind="call", kind="put" or an array of those')
    strike, maturity = floats("strike", given["strike"]), floats("maturity", given["maturity"])
    _require("strike", strike, (strike > 0) & (strike < np.inf), "positive and finite")
    _require("maturity", maturity, np.isfinite(maturity), "finite")
    if "implied_volatility" in arrays:
        VOLATILITY.require_fractions("implied_volatility", arrays["implied_volatility"])
    arrays["kind"] = _sides(kind)
    for name, value in rates.items():
        if not isinstance(value, Curve | None):
            arrays[name] = floats(name, value)
    shape = broadcast_shape(**arrays)
    flat = {name: np.broadcast_to(x, shape).ravel() for name, x in arrays.items()}
    if not flat["strike"].size:
        raise ValueError(f"there must be at least one quote, got arrays of shape {shape}")
    rates = {name: flat.pop(name, value) for name, value in rates.items()}
    raw = RawQuotes(flat["strike"], flat["maturity"], flat["kind"], np.zeros(flat["strike"].size))
    for name in prices:
        setattr(raw, name, flat[name])
    return raw, rates


def _sides(kind: object) -> np.ndarray:
    if kind is None:
        return np.zeros(())
    words = np.char.lower(np.asarray(kind).astype(str))
    known = np.isin(words, ("call", "put"))
    if not known.all():
        raise ValueError(f'kind must be "call" or "put", got {str(words[~known].flat[0])!r}')
    return np.where(words == "call", 1.0, -1.0)


def given_spot(spot: object) -> float | None:
    if spot is None:
        return None
    value = floats("spot", spot)
    if value.ndim or not 0 < value < np.inf:
        raise ValueError(f"spot must be one positive, finite number, got {show(value)}")
    return float(value)


def override(raw: RawQuotes, spot: object, rates: Given, exercise: object) -> None:
    """Put what the user gives in place of what the source says."""
    if spot is not None:
        raw.spot, raw.origin["spot"] = given_spot(spot), GIVEN
    for name, given in rates.items():
        if given is not None:
            setattr(raw, name, _rate(name, given, len(raw.strike)))
            raw.origin[name] = GIVEN
    if style := one_of("exercise", exercise, ("european", "american")):
        raw.exercise, raw.origin["exercise"] = style, GIVEN


def curves_in_years(raw: RawQuotes) -> None:
    """Count a given curve's dates from the quotes' own, once that is known."""
    for name in ("rate", "dividend_yield"):
        if isinstance(curve := getattr(raw, name), Curve) and curve._is_dated():
            today = datetime.date.fromordinal(raw.as_of) if raw.as_of else None
            market = Market(1.0, as_of=today, **{name: curve})  # type: ignore[arg-type]
            setattr(raw, name, getattr(market._undated(), name))


def _rate(name: str, given: object, size: int) -> np.ndarray | Curve:
    if isinstance(given, Curve):
        times = given.times if given._is_dated() else floats(name, given.times)
        values = floats(name, given.zero_rates)
        if times.ndim > 1 or values.ndim > 1:
            raise ValueError(f"{name} must be a single Curve, got {given}")
    else:
        values = floats(name, given)
        if values.shape not in ((), (size,)):
            fault = f"{name} must be a number, a Curve or one number for each of the {size} quotes"
            raise ValueError(f"{fault}, got shape {values.shape}")
    _require(name, values, ~np.isnan(values), f"a fraction {RATE.example}")
    RATE.require_fractions(name, values)
    return Curve(times, values) if isinstance(given, Curve) else np.broadcast_to(values, size)
