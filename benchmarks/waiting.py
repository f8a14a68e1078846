"""What a user waits for in a new process, in CPU seconds, compiling included. Linux only.

python benchmarks/waiting.py [OTHER] [WORD...]

OTHER is a checkout of another version, which is timed in the same run. Words choose rows by name.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent

# A first session in a notebook. It keeps to what every release has.
SESSION = """
import jax, numpy as np, hocjax as hj

getattr(hj, "setup", lambda: jax.config.update("jax_enable_x64", True))()
heston, plain = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.9), hj.Market(100.0, 0.025)
cash = hj.Dividends(0.2 + np.arange(4) / 4, np.full(4, 0.5))
k = np.linspace(80, 120, 41)
european, american = (cls("put", k, 1.0) for cls in (hj.European, hj.American))
results = [
    hj.price(heston, plain, european),
    hj.price(heston, plain, hj.European("call", k[::2], 1.0)),
    hj.solve(heston, plain, european).error,
    jax.grad(lambda model: hj.price(model, plain, european).sum())(heston),
    hj.greeks(heston, plain, european),
    hj.price(heston, plain, hj.European("put", k, np.arange(1, 9)[:, None] / 4)),
    hj.price(hj.Garch(0.04, 1.5, 0.04, 1.0, -0.7), plain, european),
    hj.price(heston, plain, american),
    hj.greeks(heston, plain, american),
    hj.price(heston, hj.Market(100.0, 0.025, dividends=cash), american),
    hj.price(heston, plain, hj.Barrier(hj.European("call", k, 1.0), upper=130.0)),
    hj.fourier_price(heston, plain, european),
    hj.grid_for(heston, plain, european, tol=1e-4),
]
jax.block_until_ready(results)
"""
FIRST_PRICE = """
import jax, hocjax as hj

getattr(hj, "setup", lambda: jax.config.update("jax_enable_x64", True))()
print(hj.price(hj.Heston(0.04, 1.5, 0.04, 0.3, -0.9), hj.Market(100), hj.European("put", 100, 1)))
"""
FIT = Path(tempfile.gettempdir(), "hocjax-waiting-fit.json")  # the third row saves it
COMMAND = "-m", "hocjax"
PROCESSES = {
    "One price": ["-c", FIRST_PRICE],
    "`hocjax price`": [*COMMAND, "price"],
    "`hocjax calibrate --leverage`": [
        *COMMAND,
        "calibrate",
        "hocjax/data/dax_2002.csv",
        "--leverage",
        "--save",
        FIT,
    ],
    "`hocjax risk`": [*COMMAND, "risk", "hocjax/data/dax_book.csv", "--model", FIT],
    "Thirteen different calls": ["-c", SESSION],
}
DATED = "hocjax/data/dax_trades.csv", "--fixings", "hocjax/data/dax_history.csv"
# Older versions cannot run these.
NEWER = {
    "`hocjax risk` of dated trades": [
        *COMMAND,
        "risk",
        *DATED,
        "--model",
        FIT,
        "--as-of",
        "2002-07-05",
    ],
    "`hocjax price --simulate`": [*COMMAND, "price", "--simulate"],
}


def run(checkout, arguments, cache):
    """CPU seconds, and peak gigabytes."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "PYTHONDONT"))}
    environment |= {"XDG_CACHE_HOME": cache, "PYTHONPATH": str(checkout)}
    child = subprocess.Popen(
        [sys.executable, *arguments], cwd=checkout, env=environment, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, arguments
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6


def twice(checkout, arguments):
    """With an empty cache, and then with what that left."""
    with tempfile.TemporaryDirectory() as cache:
        first, memory = run(checkout, arguments, cache)
        return first, run(checkout, arguments, cache)[0], memory


def main(*words):
    other = words[0] if words and Path(words[0], "hocjax").is_dir() else None
    words = words[bool(other) :]
    for checkout in filter(None, (ROOT, other)):  # so that Python's own bytecode is in place
        run(checkout, ["-c", "from hocjax import *; import hocjax._cli.calibrate"], "")
    header = ["Process", "Empty cache, s", "After that, s", "Peak GB"]
    header += ["The other: empty", "After that", "Ratio: empty", "After that"] * bool(other)
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for name, arguments in (PROCESSES | NEWER).items():
        if words and not any(word in name for word in words):
            continue
        cells = [*twice(ROOT, arguments)]
        if other and name in PROCESSES:
            *theirs, _ = twice(other, arguments)
            cells += [*theirs, theirs[0] / cells[0], theirs[1] / cells[1]]
        print(f"| {name} | {' | '.join(f'{x:.3g}' for x in cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
