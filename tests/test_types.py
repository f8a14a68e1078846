"""A type checker sees a user's mistakes."""

import re
from pathlib import Path

import pytest
from mypy import api

SCRIPT = """
import jax.numpy as jnp
import numpy as np

import hocjax as hj

model = hj.Heston(0.04, 2, hj.Piecewise([1], [0.04, 0.09]), np.float64(0.3), rho=-0.7)
market = hj.Market(spot=[99, 100.5], rate=hj.Curve([1], np.array([0.03])))
put = hj.European("put", jnp.linspace(80, 120, 2), [[0.5], [1]])
note = hj.Autocallable([1, 2], strike=100, trigger=100, coupon=2, coupon_barrier=80, protection=70)
print(hj.price(model, market, note) + model.kappa * put.strike * market.spot)
print(hj.greeks(model, market, hj.Barrier(put, 80, watch=hj.Window(0, 0.5))).model.xi)
print(hj.calibrate(hj.Bates, hj.read_quotes("quotes.csv")).model.intensity)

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


@pytest.mark.slow
def test_mypy_finds_each_mistake_and_nothing_else(tmp_path, monkeypatch):
    (tmp_path / "script.py").write_text(SCRIPT)
    monkeypatch.chdir(Path(__file__).parent.parent)
    report = api.run([str(tmp_path / "script.py"), "--follow-imports=silent"])[0]
    found = set(re.findall(r"script\.py:(\d+): error:.*\[([\w-]+)\]", report))
    lines = enumerate(SCRIPT.splitlines(), 1)
    assert found == {(str(n), line.split("# ")[1]) for n, line in lines if "# " in line}, report
