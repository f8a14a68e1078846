"""Count the dependent steps in programs lowered for CUDA. It needs no GPU, and times nothing.

    python benchmarks/dependent_steps.py [lines ...]

To count another version's, put that version first on PYTHONPATH.

Loop trips are summed over all loops, and a nested loop counts on each trip of those around it.
Straight-line code has no trips, however long it is. So the matrix products and library calls that
the program runs are counted too, as if each had to wait for the one before it. BiCGSTAB's loop
counts as one trip, which is what it takes without jumps. Of a branch, the dearest side counts.
"""

import sys

import jax
import numpy as np
from common import print_table

import hocjax as hj
from hocjax._pde.linear import implicit
from hocjax._pde.operator.equation import Bands

VARIANCES, STEPS = 17, 4
PRODUCTS = ("stablehlo.dot_general", "stablehlo.custom_call", "stablehlo.triangular_solve")


def operations(region):
    return [each.operation for block in region for each in block]


def trips(loop):
    """JAX lowers a loop of known length as a counter from zero, which is compared to a constant."""
    condition = operations(loop.regions[0])
    if [each.name for each in condition[:-1]] != ["stablehlo.constant", "stablehlo.compare"]:
        return 1
    return int(np.asarray(condition[0].attributes["value"]))


def counted(region, functions):
    """The loop trips in a region of the program, and its products."""
    total = np.zeros(2, int)
    for each in operations(region):
        if each.name == "stablehlo.while":
            total += trips(each) * (counted(each.regions[1], functions) + (1, 0))
        elif each.name == "func.call":
            total += counted(functions[each.attributes["callee"].value], functions)
        elif each.name in PRODUCTS:
            total += (0, 1)
        elif len(each.regions):
            total += np.max([counted(branch, functions) for branch in each.regions], axis=0)
    return total


def count(function, *arguments):
    module = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).compiler_ir()
    functions = {
        each.attributes["sym_name"].value: each.regions[0]
        for each in operations(module.operation.regions[0])
        if each.name == "func.func"
    }
    return [f"{each:,}" for each in counted(functions["main"], functions)]


def row(lines):
    bands = Bands(*(np.ones((width, width, lines, VARIANCES)) for width in (3, 5)))
    system = jax.eval_shape(lambda bands: implicit.prepare(bands, None, 1.0), bands)
    grid = hj.Grid(spots=lines, variances=VARIANCES, steps=STEPS)

    def price(model):
        return hj.price(model, hj.Market(100, 0.03), hj.European("put", 100, 1), grid=grid)

    solve = count(implicit.resolvent, system, np.ones((lines, VARIANCES)))
    return lines, *solve, *count(price, hj.Heston(0.04, 1.5, 0.06, 0.5, -0.6))


if __name__ == "__main__":
    print(f"JAX {jax.__version__}. A European put, with {VARIANCES} variances and {STEPS} steps")
    header = "Lines", "One solve: trips", "Products", "One price: trips", "Products"
    print_table(header, map(row, [*map(int, sys.argv[1:])] or (41, 161, 641, 2561)))
