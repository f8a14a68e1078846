"""hocjax on a GPU: whether it agrees with the CPU, and how long it takes. Without one, counts.

    python benchmarks/accelerator.py [PART ...]

| Part | Needs | What it does |
|---|---|---|
| agreement | a GPU | Checks every kind of contract and its gradient against the CPU |
| times | a GPU | Times the everyday jobs, a sweep, a simulation and a book's risk on both |
| programs | | Counts the host's waits and the operations, under `jit` |
| plain | | Counts what a plain call launches, uploads and reads |
| depth | | Counts the matrix products that one implicit solve runs in turn |
| compiling | `gpu-compiler` | Compiles every contract's gradient, a fit and `risk` for an H100 |

With no parts named, it runs the first two if there is a GPU, and else the next three. `programs`
counts what XLA compiles for an H100 if the extra `gpu-compiler` is installed, and else what JAX
gives to XLA, which has the same waits and more operations.
"""

import importlib.resources
import json
import os
import subprocess
import sys
import time
from functools import partial

import jax
import numpy as np
from common import print_table, run_parts
from jobs import HESTON, JOBS, MONTHS, STRIKES, problem

import hocjax as hj
from hocjax._pde.linear import implicit
from hocjax._pde.operator.equation import Bands
from hocjax._stage.compiler import GPU_OPTIONS, briefly
from hocjax._stage.platforms import as_accelerator

# isort: split
import baskets  # these are among the tests, which `common` puts on the path
import every_kind
import gpu_counts
from grids import SMALL, TINY, with_steps

MARKET, DATA = hj.Market(100.0, 0.03), importlib.resources.files("hocjax") / "data"
# The process that times the GPU needs its memory, so this one must not reserve it.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
HAS_GPU = jax.default_backend() != "cpu"
AGREEMENT = 1e-6  # of a price or a derivative, relative to the largest of them
AGREEMENT_OF_PATHS = 1e-3  # their normals are float32, whose rounding depends on the device
SIMULATED = "A simulated worst-of note"


def _simulated_note(paths=2**14):
    """A worst-of note's price on three assets, and its derivatives by their models."""
    model, *rest = baskets.WORST_OF["A note on them"][:3]
    both = jax.value_and_grad(lambda x: hj.simulate(x, *rest, paths=paths, steps=32).price)(model)
    return np.concatenate([np.ravel(each) for each in jax.tree.leaves(both)])


def _with_gradients(grid):
    calls = {
        k: partial(every_kind.price_and_gradient, *x, grid) for k, x in every_kind.PROBLEMS.items()
    }
    return calls | {SIMULATED: _simulated_note}


def agreement():
    def row(name):
        found = []
        for device in (jax.devices()[0], jax.devices("cpu")[0]):
            with jax.default_device(device):
                found.append(np.asarray(problems[name]()))
        differences[name] = np.abs(found[0] - found[1]).max() / np.abs(found[1]).max()
        return name, f"{differences[name]:.1e}"

    problems, differences = _with_gradients(None), {}
    print_table(("Problem", "Largest difference from the CPU"), map(row, problems))
    if not differences.pop(SIMULATED) <= AGREEMENT_OF_PATHS:
        sys.exit(f"the two devices' simulations differ by more than {AGREEMENT_OF_PATHS:g}")
    if not np.max([*differences.values()]) <= AGREEMENT:
        sys.exit(f"the two devices differ by more than {AGREEMENT:g}")


def _fit(quotes):
    return hj.calibrate_leverage(hj.calibrate(hj.Heston, quotes).model, quotes)


def _work():
    """Each piece of work, with a name."""
    for name in JOBS:
        yield name, lambda name=name: hj.price(*problem(name))
    models = hj.Heston(0.04, 1.5, 0.06, np.linspace(0.1, 1, 1000), -0.6)
    yield (
        "A sweep of 1,000 models",
        lambda: hj.sweep(models, MARKET, hj.European("put", STRIKES, 1)),
    )
    yield f"{SIMULATED}, with its gradient", partial(_simulated_note, 2**20)
    fit = _fit(hj.read_quotes(DATA / "dax_2002.csv"))
    book = hj.read_book(DATA / "dax_book.csv", as_of=fit.quotes.as_of)
    yield "The DAX book's risk", lambda: hj.risk(fit, book).value


def _seconds(run):
    start = time.perf_counter()
    jax.block_until_ready(run())
    return time.perf_counter() - start


def _times_here():
    """In this process, on its default device: the first call, and the best of two warm ones."""
    found = {name: (_seconds(run), min(_seconds(run), _seconds(run))) for name, run in _work()}
    print(json.dumps(found))


def times():
    """Each device has a process of its own, since a sweep uses all the devices that it finds."""

    def on(**settings):
        command = sys.executable, __file__, "_times_here"
        run = subprocess.run(command, env=os.environ | settings, stdout=subprocess.PIPE, check=True)
        return json.loads(run.stdout.splitlines()[-1])

    gpu, cpu = on(), on(JAX_PLATFORMS="cpu")
    header = "Seconds", "GPU, first", "GPU, warm", "CPU, first", "CPU, warm", "Times as fast, warm"
    rows = ((name, *gpu[name], *cpu[name], cpu[name][1] / gpu[name][1]) for name in gpu)
    print_table(header, ((name, *(f"{x:.3g}" for x in row)) for name, *row in rows))


CALLS = {
    "A European smile": (MARKET, hj.European("put", STRIKES, 1)),
    "Eight expiries": (MARKET, hj.European("put", STRIKES, MONTHS / 12)),
    "An American smile": (MARKET, hj.American("put", STRIKES, 1)),
    "A knock-out": (MARKET, knock_out := hj.Barrier(hj.European("call", 100, 1), upper=150)),
    "The same at nine spots": (hj.Market(np.linspace(80, 120, 9), 0.03), knock_out),
}


def programs():
    count = gpu_counts.as_compiled if gpu_counts.HAS_COMPILER else gpu_counts.as_lowered

    def row(name):
        if name == SIMULATED:
            model, *rest = baskets.WORST_OF["A note on them"][:3]
            found = count(lambda model: hj.simulate(model, *rest).price, model)
        else:
            found = count(lambda model: hj.price(model, *CALLS[name]), HESTON)
        return name, found["waits"], f"{found['operations']:,}"

    title = "Compiled for an H100" if gpu_counts.HAS_COMPILER else "Lowered for CUDA"
    print_table((title, "Waits by the host", "Operations"), map(row, [*CALLS, SIMULATED]))


def plain():
    def row(name, steps):
        with as_accelerator(True), gpu_counts.traffic() as seen:
            hj.price(HESTON, *CALLS[name], grid=with_steps(SMALL, steps))
        return name, steps, seen["launches"], seen["uploads"], seen["reads"]

    rows = (row(name, steps) for name in [*CALLS][:3] for steps in (16, 64))
    print_table(("A plain call", "Steps", "Launches", "Uploads", "Reads"), rows)


def depth():
    def row(spots):
        bands = Bands(*(np.ones((width, width, spots, 17)) for width in (3, 5)))
        system = jax.eval_shape(lambda bands: implicit.prepare(bands, None, 1.0), bands)
        found = gpu_counts.as_lowered(implicit.resolvent, system, np.ones((spots, 17)))
        return f"{spots:,}", found["products"]

    print_table(("Spot nodes", "Products in one solve"), map(row, (41, 161, 641, 2561)))


def compiling():
    """The programs are collected by running each call on the CPU, as if on an accelerator."""

    def fit_and_risk():
        quotes = hj.read_quotes(DATA / "dax_2002.csv")
        quotes = quotes[np.isin(quotes.maturity, np.unique(quotes.maturity)[3:5])]
        knock_out = hj.Barrier(hj.European("call", quotes.market.spot, 0.5), upper=5500)
        hj.risk(_fit(quotes), hj.Book({"a knock-out": knock_out}), tol=1e-3)

    def row(name):
        with as_accelerator(True), briefly(), gpu_counts.programs_run() as found:
            calls[name]()
        new = found.keys() - done
        for signature in new:
            gpu_counts.compiled_for_h100(*found[signature], options=GPU_OPTIONS)
        done.update(new)
        return name, len(found), len(new)

    done, calls = set(), {"A leverage fit, and risk on it": fit_and_risk}
    calls |= {f"{name}, and its gradient": call for name, call in _with_gradients(TINY).items()}
    print_table(("Compiled for an H100", "Programs", "New ones"), map(row, calls))


if __name__ == "__main__":
    if len(sys.argv) == 1:
        sys.argv += ["agreement", "times"] if HAS_GPU else ["programs", "plain", "depth"]
    run_parts(agreement, times, programs, plain, depth, compiling, _times_here)
