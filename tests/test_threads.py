"""Independent solves on all cores."""

import signal
import threading
import time

import jax
import numpy as np
import pytest
from checks import assert_array_equal

import hocjax as hj
from hocjax._pricing import trials
from hocjax._stage import stage
from hocjax._stage.threads import in_threads

MODEL, MARKET = hj.Heston(0.04, 1.5, 0.06, 0.5, -0.6), hj.Market(100.0, 0.03)
SURFACE = hj.European("put", np.linspace(80, 120, 41), np.arange(1, 9)[:, None] / 4)
doubled = stage()(lambda x: 2 * x)


@pytest.fixture
def threads(monkeypatch):
    return lambda count: monkeypatch.setenv("HOCJAX_THREADS", str(count))


@pytest.mark.parametrize("tol", [None, 1e-3])
def test_prices_do_not_depend_on_the_threads(threads, tol):
    solutions = []
    for count in (1, 2, 5):
        threads(count)
        trials.remembered.cache_clear()
        solutions.append(hj.solve(MODEL, MARKET, SURFACE, tol=tol))
    for each in solutions[1:]:
        assert_array_equal([each.price, each.error], [solutions[0].price, solutions[0].error])


def test_one_setting_limits_nested_tasks_too(threads):
    threads(3)
    lock, running, most = threading.Lock(), set(), []

    def inner(number):
        with lock:
            running.add(number)
            most.append(len(running))
        time.sleep(0.02)
        with lock:
            running.remove(number)
        return number

    found = in_threads(lambda row: in_threads(inner, range(4 * row, 4 * row + 4)), range(4))
    assert np.ravel(found).tolist() == list(range(16)) and max(most) == 3
    threads("many")
    with pytest.raises(ValueError, match="HOCJAX_THREADS must be a whole number"):
        hj.price(MODEL, MARKET, SURFACE)


def test_a_thread_has_its_callers_precision(threads):
    threads(2)
    both = threading.Barrier(2, timeout=60)
    with jax.enable_x64(False):
        found = in_threads(lambda x: (both.wait(), doubled(x))[1].dtype.itemsize, [1.0, 2.0])
    assert found == [4, 4]


@pytest.mark.parametrize(
    ("name", "value"), [("debug_nans", True), ("default_matmul_precision", "highest")]
)
def test_every_task_has_its_callers_settings(threads, name, value):
    def setting(_):
        time.sleep(0.02)
        return getattr(jax.config, f"jax_{name}")

    threads(3)
    with getattr(jax, name)(value):
        assert in_threads(setting, range(6)) == [value] * 6


@pytest.mark.parametrize("ending", [ZeroDivisionError, KeyboardInterrupt])
def test_an_error_or_ctrl_c_arrives_as_itself_and_stops_the_other_solves(threads, ending):
    threads(2)
    both, started, before = threading.Barrier(2, timeout=60), [], set(threading.enumerate())

    def task(number):
        started.append(number)
        both.wait()
        if number == 1 and ending is KeyboardInterrupt:
            signal.raise_signal(signal.SIGINT)
        elif number == 1:
            raise ending
        for _ in range(100_000):
            doubled(1.0)
        started.append("finished")

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    try:
        with pytest.raises(ending):
            in_threads(task, range(6))
    finally:
        signal.signal(signal.SIGINT, handler)
    for helper in set(threading.enumerate()) - before:
        helper.join()
    assert sorted(started) == [0, 1]
