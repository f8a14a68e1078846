import os
import socket
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sweep_case as case
from checks import assert_allclose
from jax.sharding import Mesh

import hocjax as hj
from hocjax._display import progress as bars
from hocjax._pricing.problem import pose
from hocjax._stage.platforms import as_accelerator
from hocjax._sweep import batches
from hocjax._sweep import sweep as rounds


def chain_of(market, option, grid):
    return batches.one_row_per_solve(pose(case.model(0.1, 0.3), market, option, grid), False)


@pytest.fixture(scope="module")
def on_one_device():
    return np.asarray(hj.sweep(case.model(), case.MARKET, case.PUTS, grid=case.GRID))


def test_each_set_gets_its_own_price(on_one_device):
    assert on_one_device.shape == (case.COUNT, 5)
    for k in (0, 4, 6, 31, 32, 129):
        model = case.model(case.V0[k], case.XI[k])
        alone = hj.price(model, case.MARKET, case.PUTS, grid=case.GRID)
        assert_allclose(on_one_device[k], alone, rtol=0, atol=1e-10)


def test_a_bad_set_is_nan_alone(on_one_device):
    bad = np.isin(np.arange(case.COUNT), case.BAD)
    assert np.isnan(on_one_device[bad]).all()
    assert np.isfinite(on_one_device[~bad]).all()


def test_new_numbers_and_batch_sizes_do_not_recompile(on_one_device, caplog):
    puts = hj.European("put", case.PUTS.strike + 1, case.PUTS.maturity * 2)
    with jax.log_compiles():
        prices = hj.sweep(case.model([0.04, 0.05], 0.3), hj.Market(90), puts, grid=case.GRID)
    assert np.isfinite(prices).all()
    assert "_round" not in caplog.text


def run_processes(folder, *arguments):
    outs = [folder / f"{k}.npz" for k in range(len(arguments))]
    env = os.environ | {"no_proxy": "127.0.0.1", "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    processes = [
        subprocess.Popen([sys.executable, case.__file__, out, *each], env=env)
        for out, each in zip(outs, arguments, strict=True)
    ]
    try:
        assert [process.wait(timeout=600) for process in processes] == [0] * len(processes)
    finally:
        for process in processes:
            process.kill()
    return [dict(np.load(out)) for out in outs]


@pytest.mark.slow
def test_three_devices_agree_with_one(on_one_device, tmp_path):
    (result,) = run_processes(tmp_path, ["3"])
    assert len(result["devices"]) == 3
    assert_allclose(result["prices"], on_one_device, rtol=0, atol=1e-10, equal_nan=True)


def test_two_processes_agree_with_one_device(on_one_device, tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    results = run_processes(tmp_path, ["2", address, "0"], ["2", address, "1"])
    assert len({*results[0]["devices"], *results[1]["devices"]}) == 4
    for result in results:
        assert_allclose(result["prices"], on_one_device, rtol=0, atol=1e-10, equal_nan=True)
        assert "every process must pass the same" in str(result["refusal"])


def test_an_accelerators_round_lowers_for_cuda():
    models, _ = batches.flatten_batch(case.model())
    models = jax.tree.map(lambda leaf: leaf[:4, None], models)
    chain = chain_of(case.MARKET, hj.European("put", 100, 1), case.GRID)
    mesh = Mesh(np.array(jax.devices()[:1]), ("devices",))
    exported = jax.export.export(rounds._round, platforms=["cuda"])(
        models, np.ones((4, 1), bool), chain, mesh=mesh, side_by_side=True
    )
    assert exported.out_avals[0].shape == (4, 1)
    assert "callback" not in exported.mlir_module()


@pytest.mark.parametrize(
    ("count", "megabytes", "width"), [(10_000, 10, 128), (5, 10, 8), (9, 5000, 1), (10**6, 1, 1024)]
)
def test_an_accelerators_round_fits_half_its_memory(count, megabytes, width):
    assert rounds._width(count, megabytes * 2**20, 4 * 2**30) == width


def fingerprint(model, market, option, *, grid=None):
    """In place of a price, a number that any misplaced input would change."""
    weights = iter(np.sqrt(np.arange(2.0, 40)))
    total = sum(next(weights) * jnp.sum(jnp.cumsum(jnp.ravel(x))) for x in jax.tree.leaves(model))
    for array in jnp.broadcast_arrays(market.spot, *option._arrays().values()):
        total = total + next(weights) * array
    return total


@pytest.fixture
def cheap(monkeypatch):
    """The bookkeeping alone, with no solve to compile. Its grid keeps its programs apart."""
    monkeypatch.setattr(batches, "price", fingerprint)
    return hj.Grid(spots=7, variances=5, steps=77)


CASH = hj.Market([[90], [100]], dividends=hj.Dividends([0.1, 0.2, 0.3], [1, 2, 3]))
CHAIN = hj.European("put", [90, 100, 90, 110], [1, 2, 1, 1])


@pytest.mark.parametrize(
    ("market", "option", "solves"),
    [
        (case.MARKET, hj.European("put", 100, 1), 1),
        (case.MARKET, hj.American("put", [[90, 100, 110]], [[1], [2]]), 2),
        (hj.Market([1, 2, 3, 4], hj.Curve([1, 2, 3, 4], [0, 0, 0, 0])), CHAIN, 2),
        (CASH, CHAIN, 6),
        (CASH, hj.Bermudan("put", [90, 100, 90], [0.5, 1, 2]), 1),
        (case.MARKET, hj.Barrier(CHAIN, lower=80, rebate=1), 2),
        (case.MARKET, hj.NoTouch([1, 1, 2], upper=120), 2),
    ],
)
def test_a_chain_keeps_its_order_and_repeats_no_solve(cheap, market, option, solves):
    prices = hj.sweep(case.model([0.1, 0.2], 0.3), market, option, grid=cheap)
    assert_allclose(prices, [fingerprint(case.model(v, 0.3), market, option) for v in (0.1, 0.2)])
    assert chain_of(market, option, cheap).table[0] == solves


def test_parameters_broadcast_and_may_be_piecewise(cheap):
    kappas, levels = np.array([[1.0], [2.0]]), np.array([[0.1, 0.2], [0.3, 0.4], [0.5, 0.6]])

    def model(kappa, level):
        return hj.Garch(0.04, kappa, hj.Piecewise([1], level), hj.Piecewise([2], [1, 2]), 0)

    prices = hj.sweep(model(kappas, levels), case.MARKET, CHAIN, grid=cheap)
    each = [[fingerprint(model(k, x), case.MARKET, CHAIN) for x in levels] for k in (1, 2)]
    assert_allclose(prices, each)


def test_side_by_side_agrees_with_one_after_another(cheap, monkeypatch):
    monkeypatch.setattr(rounds, "_WIDEST_ROUND", 64)
    models, _ = batches.flatten_batch(case.model())
    chain = chain_of(case.MARKET, CHAIN, cheap)
    parts = list(rounds._rounds(models, chain, jax.devices()[:1], side_by_side=True))
    assert [len(part) for part in parts] == [64, 64, 3]
    assert_allclose(
        np.concatenate(parts),
        hj.sweep(case.model(), case.MARKET, CHAIN, grid=cheap),
        equal_nan=True,
    )


@pytest.mark.slow
def test_an_accelerators_round_has_the_same_prices_and_fits_its_bound(on_one_device, monkeypatch):
    models = jax.tree.map(lambda leaf: leaf[3:7], batches.flatten_batch(case.model())[0])
    chain = chain_of(case.MARKET, case.PUTS, case.GRID)
    many = chain_of(case.MARKET, hj.European("put", 100, np.linspace(0.1, 3, 3000)), case.GRID)
    with as_accelerator(True):
        (found,) = rounds._rounds(models, chain, jax.devices()[:1], side_by_side=True)
        memory = jax.jit(jax.vmap(many.price)).lower(models).compile().memory_analysis()
    assert_allclose(found, on_one_device[3:7], rtol=0, atol=1e-10, equal_nan=True)
    assert 1 < 4 * rounds._bytes_per_set(many) / memory.temp_size_in_bytes < 10


def test_it_works_inside_a_mesh_of_the_callers(on_one_device):
    with jax.set_mesh(jax.make_mesh((1,), ("mine",))):
        found = hj.sweep(case.model(), case.MARKET, case.PUTS, grid=case.GRID)
    assert_allclose(found, on_one_device, rtol=0, atol=1e-10, equal_nan=True)


def test_it_works_under_transforms(cheap):
    def total(v0):
        return hj.sweep(case.model(v0, 0.3), case.MARKET, CHAIN, grid=cheap).sum()

    v0 = np.array([0.1, 0.2])
    assert_allclose(jax.grad(total)(v0), [4 * np.sqrt(2)] * 2)
    assert_allclose(jax.jit(total)(v0), total(v0))
    assert_allclose(jax.jit(lambda: total(v0))(), total(v0))


def test_progress_counts_every_set_on_stderr(cheap, capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    hj.sweep(case.model(), case.MARKET, CHAIN, grid=cheap)
    assert capsys.readouterr() == ("", "")  # a log gets no bar
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(bars, "tqdm", partial(bars.tqdm, mininterval=0, miniters=1))
    hj.sweep(case.model(), case.MARKET, CHAIN, grid=cheap)
    out, err = capsys.readouterr()
    assert not out and "131/131" in err


def test_no_sets_and_no_options():
    assert hj.sweep(case.model([], 0.3), case.MARKET, CHAIN).shape == (0, 4)
    assert hj.sweep(case.model(), case.MARKET, hj.European("put", [], 1)).shape == (case.COUNT, 0)


@pytest.mark.parametrize(
    ("models", "message"),
    [
        (case.model(0.04, 0.3), "For a single model use price"),
        ([case.model(0.04, 0.3)], "arrays for parameters.*got list"),
        (case.model([0.1, 0.2], [0.1, 0.2, 0.3]), r"v0 has shape \(2,\), xi has shape \(3,\)"),
        (case.model([0.1, 0.2], -1), "xi must be zero or more.*got -1"),
        (case.model(0.1, hj.Piecewise([2, 1], np.ones((4, 3)))), "times must be sorted"),
    ],
)
def test_bad_batches_are_refused(models, message):
    with pytest.raises(ValueError, match=message):
        hj.sweep(models, case.MARKET, CHAIN)
