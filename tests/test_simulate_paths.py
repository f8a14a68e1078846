"""The simulation's random numbers and steps, and how its chunks are run."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import assert_allclose, assert_array_equal
from gpu_counts import HAS_COMPILER, as_compiled, as_lowered
from jax.extend.random import threefry_2x32
from scipy.stats import kstest, norm

import hocjax as hj
from hocjax._display import progress
from hocjax._simulation import noise, running, variance
from hocjax._simulation.timeline import place_of, timeline
from hocjax._stage import compiler
from hocjax._stage.platforms import as_accelerator

PROBLEM = hj.Heston(0.04, 1.5, 0.05, 0.6, -0.7), hj.Market(100, 0.05), hj.European("put", 100, 1)
COUNTS = {"paths": 20_000, "steps": 32}


def test_the_generator_is_threefry():
    key, counts = noise.key_of(2**40 + 7), np.arange(8, dtype=np.uint32) * 123456789
    found = jax.jit(noise.threefry)(key, counts[:4], counts[4:])
    assert_array_equal(np.concatenate(found), threefry_2x32(key, counts))


def test_the_normals_are_standard_and_independent():
    draw = jax.jit(noise.normals, static_argnums=(2, 3))
    found, later = (
        np.asarray(draw(noise.key_of(0), np.arange(x, x + 1024, dtype=np.uint32), 40, 2)).reshape(
            80, -1
        )
        for x in (0, 2**16)
    )
    for each in (found, later):  # the second is in the next block of Sobol points
        assert_allclose(np.cov(each), np.eye(80), atol=0.025)
    assert abs(np.corrcoef(found.ravel(), later.ravel())[0, 1]) < 0.03
    assert kstest(found.ravel()[::7], "norm").pvalue > 0.001
    # Sobol points put nearly as many paths in each of many equal slices of the slowest wave.
    slices = np.bincount((norm.cdf(noise._waves(40, 1) @ found[::2]) * 64).astype(int).ravel())
    assert np.ptp(slices) <= 2


@pytest.mark.parametrize("ratio", [0, 0.1, 0.5, 1, 3, 20])
def test_the_variances_shock_has_two_exact_moments_and_keeps_it_positive(ratio):
    normal = np.linspace(-9, 9, 100_001)
    shock, weights = (
        jax.jit(variance.standardised)(normal, jnp.asarray(float(ratio))),
        norm.pdf(normal),
    )
    assert_allclose(
        [np.average(shock**k, weights=weights) for k in (1, 2)], [0, 1], atol=1e-5, rtol=1e-4
    )
    assert ratio * shock.min() >= -1 - 1e-12 and np.all(np.diff(shock) >= 0)


def test_every_time_ends_a_coarse_step_and_no_step_is_long():
    times = np.array([0, 0.001, 0.3, 0.1 + 0.2, 0.31, 2, 5])
    ends = timeline(40, 2.0, [times[:3], times[3:]])
    places = place_of(times, ends)
    assert len(ends) == 40 + 2 * len(times) + 1 == places[-1]
    assert_allclose(ends[places[:-1]], times[:-1], atol=1e-15)
    assert (
        not np.any(places[:-1] % 2) and 1e-4 < np.diff(ends).min() < np.diff(ends).max() <= 2 / 40
    )
    assert_allclose(jax.jit(timeline, static_argnums=0)(40, 2.0, [times]), ends, atol=1e-15)


def test_a_seed_gives_one_price_whatever_the_threads_or_the_chunks(monkeypatch):
    usual = hj.simulate(*PROBLEM, **COUNTS)
    for threads in "13":
        monkeypatch.setenv("HOCJAX_THREADS", threads)
        assert hj.simulate(*PROBLEM, **COUNTS).price == usual.price
    with as_accelerator(True):  # which takes one wide chunk
        wide = hj.simulate(*PROBLEM, **COUNTS)
    assert_allclose(
        [wide.price, wide.standard_error], [usual.price, usual.standard_error], rtol=1e-7
    )


def test_the_standard_error_is_the_spread_between_seeds():
    runs = [hj.simulate(*PROBLEM, paths=4096, steps=32, seed=seed) for seed in range(60)]
    spread = np.std([each.price for each in runs], ddof=1)
    assert 0.75 < spread / np.mean([each.standard_error for each in runs]) < 1.3


def test_progress_is_shown_and_ctrl_c_stops_between_chunks(monkeypatch, capsys):
    run, calls = compiler.run, []

    def interrupted(program, arguments):
        calls.append(program.name)
        if len(calls) == running._ROUND + 5:
            raise KeyboardInterrupt
        return run(program, arguments)

    monkeypatch.setattr(compiler, "run", interrupted)
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with pytest.raises(KeyboardInterrupt):
        hj.simulate(*PROBLEM, paths=2**30, steps=32)
    assert len(calls) < 2 * running._ROUND
    assert f"of {2**30} paths" in capsys.readouterr().err


@pytest.mark.slow
def test_several_devices_share_the_paths_and_give_the_same_price():
    code = f"""
import jax
jax.config.update("jax_num_cpu_devices", 3)
import hocjax as hj
from hocjax import *
from hocjax._simulation import running
hj.setup()
run = running._one_on_each
def watched(*arguments, **options):
    found = run(*arguments, **options)
    print(len(found.fine.devices()))
    return found
running._one_on_each = watched
print(float(hj.simulate(*{PROBLEM}, **{COUNTS}).price))
"""
    settings = os.environ | {"JAX_PLATFORMS": "cpu"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    *rounds, price = done.stdout.split()
    assert rounds == ["3", "3"]
    assert_allclose(float(price), hj.simulate(*PROBLEM, **COUNTS).price, rtol=1e-7)


@pytest.mark.slow
def test_a_gpu_never_waits_for_the_host_in_a_price_or_its_gradient():
    levered = hj.WithLeverage(
        hj.WithJumps(PROBLEM[0], 1, -0.1, 0.1), hj.Leverage([0.5], [90, 110], np.eye(2) / 4 + 1)
    )
    markets = dict.fromkeys("AB", hj.Market(100, dividends=hj.Dividends([0.4], [2])))
    option = hj.Basket(hj.Barrier(hj.Digital("put", 100, 1), 70, knock="in"), {"A": 100, "B": 90})

    def price(model):
        return hj.simulate(model, markets, option, paths=2**16, steps=8).price

    count = as_compiled if HAS_COMPILER else as_lowered
    found = count(jax.value_and_grad(price), hj.Correlated(dict.fromkeys("AB", levered), 0.5))
    assert found["operations"] and not found["waits"]
