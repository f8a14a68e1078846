"""What ran before must not change a price: in this process, or in one that shares its cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
import reference
from checks import assert_allclose

import hocjax as hj
from hocjax._stage import stage
from hocjax._stage.function import TracedFunction

MARKET, PUT = hj.Market(100, 0.04), hj.European("put", 100, 1)
HESTON = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.6)
SETTINGS = {}  # stands for a notebook's globals


class Global(hj.Heston):
    def drift(self, v):
        return self.kappa * (SETTINGS["theta"] - v)


def heston_put(theta):
    return hj.fourier_price(hj.Heston(0.04, 1.5, theta, 0.3, -0.6), MARKET, PUT)


def test_a_model_sees_a_global_as_it_is_now():
    for theta in (0.04, 0.16, 0.04):
        SETTINGS["theta"] = theta
        assert_allclose(hj.price(Global(**vars(HESTON)), MARKET, PUT), heston_put(theta), atol=1e-3)


@pytest.mark.slow
def test_a_model_may_close_over_a_traced_number():
    def value(theta):
        SETTINGS["theta"] = theta
        return hj.price(Global(**vars(HESTON)), MARKET, PUT)

    for slope in (jax.grad(value), jax.jit(jax.grad(value))):
        assert_allclose(slope(0.09), jax.grad(heston_put)(0.09), rtol=1e-4)


@pytest.mark.parametrize("custom", ["jvp", "vjp"])
def test_a_corrected_derivative_rule_is_used(custom):
    def slope(factor):
        if custom == "jvp":
            square = jax.custom_jvp(lambda x: x**2)
            square.defjvp(lambda x, dx: (square(*x), factor * x[0] * dx[0]))
        else:
            square = jax.custom_vjp(lambda x: x**2)
            square.defvjp(lambda x: (square(x), x), lambda x, dy: (factor * x * dy,))
        traced = TracedFunction.of("square", jax.jit(square), np.ones(()))
        return jax.grad(lambda x: called(traced, x))(3.0)

    called = stage()(lambda function, x: function.once(x))
    assert [slope(factor) for factor in (5.0, 2.0, 5.0)] == [15, 6, 15]


def test_a_patch_lasts_only_as_long_as_it_is_in_place():
    with mock.patch.object(hj.Heston, "drift", lambda self, v: self.kappa * (0.16 - v)):
        patched = hj.price(HESTON, MARKET, PUT)
    assert_allclose(
        [patched, hj.price(HESTON, MARKET, PUT)], [*map(heston_put, (0.16, 0.04))], atol=1e-3
    )


class GlobalPut(hj.Contract):
    @property
    def maturity(self):
        return SETTINGS["maturity"]

    @property
    def levels(self):
        return [SETTINGS["strike"]]

    def payoff(self, spot):
        return jnp.maximum(SETTINGS["strike"] - spot, 0)


def test_a_contract_sees_a_global_as_it_is_now():
    for strike, maturity in ((100.0, 1.0), (110.0, 2.0)):
        SETTINGS.update(strike=strike, maturity=maturity)
        exact = oracles.black_scholes("put", 100, strike, maturity, 0.04, 0.25)
        assert_allclose(hj.price(reference.plain(0.25), MARKET, GlobalPut()), exact, atol=1e-4)


@pytest.mark.slow
def test_a_sweep_sees_globals_as_they_are_now():
    models, grid = (
        Global(np.full(2, 0.04), 1.5, 0, 0.3, -0.6),
        hj.Grid(spots=65, variances=25, steps=8),
    )
    for theta, strike in ((0.04, 100.0), (0.16, 110.0)):
        SETTINGS.update(theta=theta, strike=strike, maturity=1.0)
        heston, put = hj.Heston(0.04, 1.5, theta, 0.3, -0.6), hj.European("put", strike, 1)
        exact = np.full(2, hj.fourier_price(heston, MARKET, put))
        assert_allclose(hj.sweep(models, MARKET, GlobalPut(), grid=grid), exact, atol=2e-3)


def test_another_number_of_states_leaves_a_note_as_it_was():
    class ThreeStates(hj.Contract):
        maturity: float

        def payoff(self, spot):
            return spot, 2 * spot, 3 * spot

    terms = {"strike": 100, "trigger": 100, "coupon": 2, "coupon_barrier": 80, "protection": 70}
    note = hj.Autocallable([1, 2], memory=True, **terms)
    before = hj.price(HESTON, MARKET, note)
    assert_allclose(hj.price(HESTON, MARKET, ThreeStates(1)), 100, atol=1e-6)
    assert hj.price(HESTON, MARKET, note) == before


def test_it_prices_where_jit_is_disabled():
    with jax.disable_jit():
        assert_allclose(hj.price(HESTON, MARKET, PUT), heston_put(0.04), atol=1e-3)


START = """
import jax, numpy as np, hocjax as hj
hj.setup()
market, put = hj.Market(100, 0.04), hj.European("put", 100, 1)
grid = hj.Grid(spots=65, variances=25, steps=8)
def show(model=hj.Heston(0.04, 1.5, 0.04, 0.3, -0.6)):
    print(float(hj.price(model, market, put, grid=grid)))
"""


def in_a_process(script, **environment):
    done = subprocess.run(
        [sys.executable, "-P", "-c", script],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return [float(line) for line in done.stdout.split()]


@pytest.mark.slow
def test_the_disk_cache_hands_no_wrong_price_to_a_later_process(tmp_path):
    """The first process is on a copy of the package, which changes under it."""
    shutil.copytree(Path(hj.__file__).parent, tmp_path / "hocjax")
    shared = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
    by_exec = """
space = {"hj": hj}
exec("class Mine(hj.Heston):\\n def drift(self, v): return self.kappa * (THETA - v)", space)
show(space["Mine"](0.04, 1.5, 0.04, 0.3, -0.6))
"""
    first = """
import pathlib
from unittest import mock
with jax.default_device(jax.devices()[0]):
    with mock.patch.object(hj.Heston, "drift", lambda self, v: self.kappa * (0.16 - v)):
        show()
source = pathlib.Path(hj.__file__).parent / "_models/variance.py"
source.write_text(source.read_text().replace("(self.theta - v)", "(2 * self.theta - v)"))
hj.setup()
show()
"""
    found = in_a_process(START + first + by_exec.replace("THETA", "0.16"), **shared)
    assert_allclose(found, [*map(heston_put, (0.16, 0.04, 0.16))], atol=1e-3)
    for _ in range(2):
        found = in_a_process(START + "show()" + by_exec.replace("THETA", "0.09"), **shared)
        assert_allclose(found, [*map(heston_put, (0.08, 0.09))], atol=1e-3)


@pytest.mark.slow
def test_it_prices_without_jaxs_experimental_hooks():
    gone = """
import sys, jax
hooks = "compilation_cache.compilation_cache", "serialize_executable", "layout"
for name in hooks:
    sys.modules["jax.experimental." + name] = None
vars(jax.interpreters.batching).pop("primitive_batchers", None)
"""
    assert_allclose(in_a_process(gone + START + "hj.sweep; show()"), [heston_put(0.04)], atol=1e-3)


@pytest.mark.slow
def test_a_users_own_shard_map():
    script = """
mesh, by_device = jax.sharding.Mesh(np.array(jax.devices()), ("i",)), jax.P("i")
def value(theta):
    return hj.price(hj.Heston(0.04, 1.5, theta, 0.3, -0.6), market, put, grid=grid)
thetas = np.array([0.04, 0.09, 0.16, 0.25])
spread = jax.shard_map(jax.vmap(value), mesh=mesh, in_specs=by_device, out_specs=by_device)
print(*spread(thetas), *jax.jit(spread)(thetas))
one = jax.shard_map(lambda x: value(x[0])[None], mesh=mesh, in_specs=by_device, out_specs=by_device)
print(*jax.jit(jax.grad(lambda x: one(x).sum()))(thetas[:2]))
"""
    found, thetas = in_a_process(START + script, JAX_NUM_CPU_DEVICES="2"), (0.04, 0.09, 0.16, 0.25)
    assert_allclose(found[:8], [*map(heston_put, thetas)] * 2, atol=1e-3)
    assert_allclose(found[8:], [*map(jax.grad(heston_put), thetas[:2])], rtol=1e-3)
