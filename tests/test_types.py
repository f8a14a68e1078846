"""A type checker sees a user's mistakes."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest
from mypy import api

import hocjax as hj

SCRIPT = """
import jax.numpy as jnp
import numpy as np
from jax import Array

import hocjax as hj

model = hj.Heston(0.04, 2, hj.Piecewise([1], [0.04, 0.09]), np.float64(0.3), rho=-0.7)
market = hj.Market(spot=[99, 100.5], rate=hj.Curve([1], np.array([0.03])))
put = hj.European("put", jnp.linspace(80, 120, 2), [[0.5], [1]])
note = hj.Autocallable([1, 2], strike=100, trigger=100, coupon=2, coupon_barrier=80, protection=70)
print(hj.price(model, market, note) + model.kappa * put.strike * market.spot)
print(hj.greeks(model, market, hj.Barrier(put, 80, watch=hj.Window(0, 0.5))).model.xi)
print(hj.calibrate(hj.Bates, hj.read_quotes("quotes.csv")).model.intensity)

class Highest(hj.PathContract):
    dates: list[float]
    start: float = 0.0

    def update(self, index: Array, spot: Array, running: Array) -> Array:
        return jnp.maximum(spot, running)

    def payoff(self, spot: Array, running: Array) -> Array:
        return running

class Capped(hj.Contract):
    maturity: float

    def payoff(self, spot: Array) -> Array:
        return jnp.minimum(spot, 100)

print(hj.price(model, market, Highest([1.0])), hj.price(model, market, Capped(1.0)))
print(hj.Asian("put", 100, [0.5, 1]).times, hj.VarianceOption("call", 0.04, [0, 1]).strike)

model.kapa  # attr-defined
put.strik  # attr-defined
hj.greeks(model, market, put).model.kapa  # attr-defined
hj.calibrate(hj.Heston, hj.read_quotes("quotes.csv")).model.intensity  # attr-defined
hj.Heston(v0=0.04, kapa=2, theta=0.04, xi=0.3, rho=0)  # call-arg
hj.Heston("0.04", 2, 0.04, 0.3, 0)  # arg-type
hj.Heston(0.04, None, 0.04, 0.3, 0)  # arg-type
hj.Market(100, rate="5%")  # arg-type
hj.European("put", "100", 1)  # arg-type
hj.price(market, market, put)  # arg-type
hj.implied_volatility("7.9", market, put)  # arg-type
hj.prize  # attr-defined
"""


pytestmark = pytest.mark.slow


@pytest.fixture
def checked(tmp_path, monkeypatch):
    """What mypy says of a script."""
    monkeypatch.chdir(Path(__file__).parent.parent)

    def report(script):
        (tmp_path / "script.py").write_text(script)
        return api.run([str(tmp_path / "script.py"), "--follow-imports=silent"])[0]

    return report


def test_mypy_sees_each_constructors_arguments_in_their_true_order(checked):
    names = [name for name in hj.__all__ if dataclasses.is_dataclass(getattr(hj, name))]
    report = checked("import hocjax as hj\n" + "".join(f"reveal_type(hj.{x})\n" for x in names))
    seen = [re.findall(r"(\w+): ", each) for each in re.findall(r'type is "(.*)"', report)]
    true = [list(inspect.signature(getattr(hj, name)).parameters) for name in names]
    assert "Asian" in names
    assert dict(zip(names, seen, strict=True)) == dict(zip(names, true, strict=True))


def test_mypy_finds_each_mistake_and_nothing_else(checked):
    report = checked(SCRIPT)
    found = set(re.findall(r"script\.py:(\d+): error:.*\[([\w-]+)\]", report))
    lines = enumerate(SCRIPT.splitlines(), 1)
    assert found == {(str(n), line.split("# ")[1]) for n, line in lines if "# " in line}, report
