"""An accelerator's way of running a plan, on a CPU: batches, and marches that do not wait."""

import dataclasses
import os
import subprocess
import sys
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from checks import assert_allclose, assert_array_equal
from every_kind import AMERICAN, HESTON, MARKET, PROBLEMS, PUT, price_and_gradient
from gpu_counts import HAS_COMPILER, as_compiled, as_lowered, compiled_for_h100, traffic
from grids import TINY, with_steps

import hocjax as hj
from hocjax._pde.linear import implicit
from hocjax._stage import attempts, batch, compiler, lockstep, routine, stage, threads
from hocjax._stage.platforms import as_accelerator

EXPIRIES = hj.European("put", 100, np.arange(1, 9) / 4)
BARRIER = hj.Barrier(PUT, upper=125)
CALM = hj.Heston(0.0025, 1.5, 0.0025, 0.05, -0.6)  # at a high rate, its drift adds time steps
doubled = stage()(lambda x: 2 * x)


def priced(option, market=MARKET, grid=TINY):
    return lambda model: hj.price(model, market, option, grid=grid)


@pytest.fixture
def accelerator():
    with as_accelerator(True):
        yield


@pytest.fixture
def launches(monkeypatch):
    """For each stage that is run: its name, the attempt, and how many threads' calls it serves."""
    found, run = [], compiler.run

    def noted(program, arguments):
        found.append((program.name, attempts.attempt.value, getattr(program, "_count", 1)))
        return run(program, arguments)

    monkeypatch.setattr(compiler, "run", noted)
    return found


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_every_contract_and_its_gradient_agree_with_a_cpus(name, launches):
    usual = price_and_gradient(*PROBLEMS[name], TINY)
    with as_accelerator(True):
        found = price_and_gradient(*PROBLEMS[name], TINY)
    assert usual[0] > 0 and np.any(found != usual)  # they round differently
    assert_allclose(found, usual, rtol=1e-7, atol=1e-8)
    assert {number for _, number, _ in launches} == {0, 1}


@pytest.mark.slow
def test_expiries_and_their_companions_run_in_lockstep(launches):
    usual = hj.solve(HESTON, MARKET, EXPIRIES, grid=TINY)
    launches.clear()
    with as_accelerator(True):
        found = hj.solve(HESTON, MARKET, EXPIRIES, grid=TINY)
    assert_allclose([found.price, found.error], [usual.price, usual.error], rtol=0, atol=1e-10)
    steps = [each for each in launches if each[0].startswith("step")]
    assert steps == [("step_abreast", 1, 8)] * (TINY.steps + 3)  # the companions take three


@pytest.mark.slow
def test_solves_with_different_steps_and_a_ladders_spots_share_launches(launches):
    market = hj.Market([80.0, 100.0, 120.0], 0.3)
    option = hj.Barrier(hj.European("call", 80, np.array([[0.1], [0.5], [1.0]])), lower=60)
    usual = priced(option, market)(CALM)
    launches.clear()
    with as_accelerator(True):
        assert_allclose(priced(option, market)(CALM), usual, rtol=1e-10, atol=1e-10)
    sizes = [size for name, _, size in launches if name.startswith("step")]
    assert sizes[: TINY.steps] == [max(sizes)] * TINY.steps and min(sizes) < max(sizes)


@pytest.mark.usefixtures("accelerator")
def test_a_batch_of_threads_is_cut_to_fit_the_memory(launches, monkeypatch):
    solve = routine(footprint=lambda _: 100)(lambda x: doubled(x))
    monkeypatch.setattr(threads, "room_for_batches", lambda: 2 * 2 * 100)
    assert_array_equal(threads.in_threads(solve, np.arange(7.0)), 2 * np.arange(7))
    assert max(size for *_, size in launches) == 2


@pytest.mark.usefixtures("accelerator")
@pytest.mark.parametrize("room", [1, 3, 100])
@pytest.mark.parametrize("repeats", [False, True])
def test_a_compiled_batch_is_cut_to_fit_the_memory(room, repeats, monkeypatch):
    monkeypatch.setattr(batch, "room_for_batches", lambda: room)
    x = np.array([1.0, 1, 1, 2, 3, 3, 5, 7])
    is_new = batch.firsts([jnp.diff(x) != 0]) if repeats else None

    def total(scale):
        each = batch.mapped(lambda x: jnp.sin(scale * x), x, 1, is_new)
        return each.sum(), each

    slope, found = jax.grad(total, has_aux=True)(2.0)
    assert_allclose([slope, *found], [x @ np.cos(2 * x), *np.sin(2 * x)], rtol=1e-13)
    assert f"f64[{min(room, 8)}] = sin" in str(jax.make_jaxpr(total)(2.0))


@pytest.mark.usefixtures("accelerator")
def test_an_error_in_one_thread_leaves_none_waiting():
    def task(x):
        if x == 3:
            raise ValueError("the third")
        return doubled(doubled(x))

    with pytest.raises(ValueError, match="the third"):
        threads.in_threads(task, np.arange(8.0))


@pytest.mark.usefixtures("accelerator")
def test_threads_that_wait_for_each_others_lock_still_end(monkeypatch):
    monkeypatch.setattr(lockstep, "_PATIENCE", 0.01)
    lock = threading.Lock()

    def task(x):
        with lock:
            return doubled(x)

    assert_array_equal(threads.in_threads(task, np.arange(3.0)), [0, 2, 4])


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["plain", "jit"])
def test_a_march_with_too_few_iterations_is_repeated(wrap):
    """Twenty large jumps a year, in one step, need more than a first attempt's iterations."""
    model, grid = hj.WithJumps(HESTON, 20, -0.3, 0.3), with_steps(TINY, 1)
    usual, solution = (
        price_and_gradient(model, MARKET, PUT, grid),
        hj.solve(model, MARKET, PUT, grid=grid),
    )
    assert 2 * solution.stats.iterations > implicit._USUAL_HALVES[1] * solution.stats.implicit_steps
    with as_accelerator(True):
        found = wrap(lambda model: price_and_gradient(model, MARKET, PUT, grid))(model)
    assert_allclose(found, usual, rtol=1e-6, atol=1e-7)


@pytest.mark.slow
def test_under_jit_a_march_that_needs_more_steps_is_repeated():
    option, market = hj.Barrier(hj.European("call", 130, 1), lower=60), hj.Market(100, 0.3)
    usual = hj.solve(CALM, market, option, grid=TINY)
    assert usual.stats.implicit_steps > 7 * TINY.steps
    with as_accelerator(True):
        assert_allclose(jax.jit(priced(option, market))(CALM), usual.price, rtol=1e-10)


@pytest.mark.usefixtures("accelerator")
@pytest.mark.slow
def test_a_solve_that_fails_twice_is_reported(launches):
    with pytest.raises(RuntimeError, match="no price"):
        hj.solve(dataclasses.replace(HESTON, xi=1e200), MARKET, PUT, grid=TINY)
    assert {number for name, number, _ in launches if name.startswith("step")} == {1, 2}


@pytest.mark.usefixtures("accelerator")
@pytest.mark.slow
def test_what_the_host_sends_and_reads_does_not_grow_with_the_steps():
    counts = []
    for steps in (4, 40):
        with traffic() as seen:
            hj.price(HESTON, hj.Market(100, 0.03), BARRIER, grid=with_steps(TINY, steps))
        counts.append(seen)
    few, many = counts
    assert many["launches"] == few["launches"] + 36
    assert 0 < many["uploads"] == few["uploads"] and 0 < many["reads"] == few["reads"]


_NEEDS_COMPILER = pytest.mark.skipif(not HAS_COMPILER, reason="needs the extra gpu-compiler")


@pytest.mark.slow
@pytest.mark.parametrize("count", [as_lowered, pytest.param(as_compiled, marks=_NEEDS_COMPILER)])
def test_for_a_gpu_the_host_waits_once_and_a_batch_adds_few_operations(count):
    one, eight, american = (count(priced(each), HESTON) for each in (PUT, EXPIRIES, AMERICAN))
    assert one["waits"] == eight["waits"] == american["waits"] == 1
    assert 100 < eight["operations"] < 1.5 * one["operations"]


@pytest.mark.slow
@_NEEDS_COMPILER
def test_a_gradient_with_dates_compiles_for_a_gpu():
    problem = PROBLEMS["Barrier, on dates"]
    compiled = compiled_for_h100(lambda x: price_and_gradient(x, *problem[1:], TINY), problem[0])
    assert "cusolver" in compiled.as_text()


ON_THE_SECOND_DEVICE = """
import jax, hocjax as hj
from hocjax._stage import compiler
hj.setup()
used, run, second = set(), compiler.run, jax.devices()[1]
def noted(*given):
    results = run(*given)
    used.update(device for each in results for device in each.devices())
    return results
compiler.run = noted
model = jax.device_put(hj.Heston(0.04, 1.5, 0.05, 0.5, -0.6), second)
grid = hj.Grid(spots=33, variances=11, steps=4)
found = hj.solve(model, hj.Market(100, 0.03), hj.European("put", 100, [0.5, 1]), grid=grid)
for each in found.price, found.error, found.value(101, 0.05):
    assert each.committed and each.devices() == {second}
assert used == {second}, used
"""


@pytest.mark.slow
def test_a_call_runs_on_its_arguments_device_and_its_results_stay_there():
    two = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run([sys.executable, "-c", ON_THE_SECOND_DEVICE], env=two, check=True)
