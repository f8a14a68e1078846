import dataclasses
import subprocess
import sys

import jax
import numpy as np
import pytest

import hocjax as hj

MODEL = hj.Heston(0.04, 1.5, 0.04, 0.3, -0.9)
MARKET = hj.Market(100, 0.02)
CALL = hj.European("call", 100, 1)
NOUNS = [
    MODEL,
    hj.Garch(0.04, hj.Piecewise([0.5], [1, 2]), 0.04, 1, 0),
    hj.Market([90, 100], hj.Curve([1, 2], [0.01, 0.02]), dividends=hj.Dividends([0.5], [1])),
    hj.Bermudan("put", np.array([90, 100]), [0.5, 1]),
    hj.Barrier(hj.Digital("call", 100, 1), upper=120, knock="in", rebate=1),
    hj.NoTouch(1, lower=80),
]


@pytest.mark.parametrize("noun", NOUNS, ids=lambda noun: type(noun).__name__)
def test_nouns_are_immutable_pytrees_of_floats(noun):
    leaves, structure = jax.tree.flatten(noun)
    assert all(np.asarray(leaf).dtype == np.float64 for leaf in leaves)
    assert structure.unflatten(leaves) == noun
    assert eval(repr(noun), vars(hj)) == noun
    assert jax.tree.leaves(jax.tree.map(lambda _: -1, noun)) == [-1] * len(leaves)
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(noun, dataclasses.fields(noun)[0].name, 1.0)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hj.Heston(-0.1, 1, 0.04, 0.3, 0), r"v0 must be zero or more.*got -0\.1"),
        (lambda: hj.Heston(0.1, 1, 0.04, 0.3, 1.2), r"rho must be between -1 and 1, got 1\.2"),
        (lambda: hj.Garch(0.1, np.nan, 0.04, 0.3, 0), "kappa .* got nan"),
        (lambda: hj.Heston("0.1", 1, 0.04, 0.3, 0), "v0 must be a real number"),
        (lambda: hj.Heston(0.1, 1, hj.Piecewise([1], [0.1, -1]), 0.3, 0), "theta .* got -1"),
        (lambda: hj.Piecewise([2, 1], [1, 2, 3]), "times must be sorted"),
        (lambda: hj.Piecewise([1], [1]), "one more entry"),
        (lambda: hj.Curve([2, 1], [0.1, 0.1]), "times must be sorted"),
        (lambda: hj.Curve([1, 2], [0.1]), "same length"),
        (lambda: hj.Dividends([1], [-1]), "amounts must be zero or more"),
        (lambda: hj.Market([100, 0]), r"spot must be positive.*index \[1\]"),
        (lambda: hj.Market(100, np.inf), "rate must be finite"),
        (lambda: hj.European("Call", 100, 1), 'kind must be "call" or "put"'),
        (lambda: hj.European("call", 100, -1), "maturity must be zero or more"),
        (lambda: hj.American("put", [1, 2], [1, 2, 3]), r"strike has shape \(2,\)"),
        (lambda: hj.Bermudan("put", 100, [1, 0.5]), "exercise_times must be sorted"),
        (lambda: hj.Barrier(CALL, 120, 80), "lower must be below upper"),
        (lambda: hj.Barrier(CALL), "lower, upper or both"),
        (lambda: hj.Barrier(hj.Bermudan("put", 100, [1]), 80), "European or a Digital"),
        (lambda: hj.Grid(spots=10**6, variances=9, steps=1), "spots must be an integer from"),
        (lambda: hj.Grid(spots=8000, variances=500, steps=1), "to bound the memory"),
        (lambda: hj.Grid(spots=33.5, variances=9, steps=1), r"got 33\.5"),
        (lambda: hj.price(MARKET, MODEL, CALL), "model must be a model"),
        (lambda: hj.price(MODEL, MARKET, CALL, grid=(9, 9, 9)), "grid must be a Grid"),
        (lambda: hj.price(hj.Heston([0.1, 0.2], 1, 0.1, 1, 0), MARKET, CALL), "sweep or jax.vmap"),
        (lambda: hj.price(MODEL, hj.Market(100, [0.1, 0.2]), CALL), "use Curve"),
        (
            lambda: hj.price(MODEL, hj.Market([1, 2]), hj.European("put", [1, 2, 3], 1)),
            "shapes must broadcast",
        ),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_importing_changes_no_setting_and_exports_every_name():
    program = (
        "import jax; before = dict(jax.config.values); import hocjax;"
        "[getattr(hocjax, name) for name in hocjax.__all__];"
        "assert all(jax.config.values[name] == value for name, value in before.items())"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
