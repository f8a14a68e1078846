"""What a call would ask of a GPU, counted without one.

The host waits for the device at each branch, and twice in a loop whose length is not known: to
enter it and to leave it. Such a loop counts as one trip. Of a branch the cheaper side counts, which
is the side of a march that needs no second attempt.
"""

import importlib.util
import re
from collections import Counter
from contextlib import ExitStack, contextmanager
from unittest import mock

import jax
import numpy as np

from hocjax._stage import compiler

HAS_COMPILER = any(importlib.util.find_spec(f"jax_cuda{x}_plugin") for x in (12, 13))

# NVIDIA's figures for an H100 SXM, under the names that XLA gives them.
_H100 = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_core": 228 * 2**10,
    "l2_cache_size": 50 * 2**20,
    "device_memory_size": 79 * 2**30,
    "memory_bandwidth": 3350 * 10**9,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{major: 9}",
}
_NO_KERNEL = [
    "parameter",
    "constant",
    "tuple",
    "get-tuple-element",
    "bitcast",
    "opt-barrier",
    "after-all",
]
_PRODUCTS = "stablehlo.dot_general", "stablehlo.custom_call", "stablehlo.triangular_solve"


def _loop(body, trips):
    if trips is None:
        return body + Counter(waits=2)
    return Counter({name: trips * count for name, count in body.items()})


def _branch(sides):
    return min(sides, key=Counter.total) + Counter(waits=1)


def as_lowered(function, *arguments):
    """The waits, operations and matrix products of the program that JAX gives to XLA for CUDA."""

    def inside(region):
        return [each.operation for block in region for each in block]

    def trips(loop):
        """JAX lowers a loop of known length as a counter that is compared with a constant."""
        *test, _ = inside(loop.regions[0])
        is_known = [each.name for each in test] == ["stablehlo.constant", "stablehlo.compare"]
        return int(np.asarray(test[0].attributes["value"])) if is_known else None

    def of_one(each):
        if each.name == "stablehlo.while":
            return _loop(of(each.regions[1]), trips(each))
        if each.name in ("stablehlo.case", "stablehlo.if"):
            return _branch(map(of, each.regions))
        if each.name == "func.call":
            return of(functions[each.attributes["callee"].value])
        return Counter(operations=1, products=int(each.name in _PRODUCTS))

    def of(region):
        return sum(map(of_one, inside(region)), Counter())

    module = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).compiler_ir()
    functions = {
        each.attributes["sym_name"].value: each.regions[0]
        for each in inside(module.operation.regions[0])
        if each.name == "func.func"
    }
    return of(functions["main"])


def compiled_for_h100(function, *arguments, options=None):
    """By XLA's own GPU compiler. It needs the extra `gpu-compiler`, and cannot be run."""
    from jax.experimental import topologies

    jax.devices()  # loads the plugin
    figures = " ".join(f"{name}: {value}" for name, value in _H100.items())
    card = f'platform_name: "CUDA" dnn_version_info {{major: 9}} gpu_device_info {{{figures}}}'
    machine = topologies.get_topology_desc(platform="cuda", target_config=card, topology="1x1x1")
    there = jax.sharding.SingleDeviceSharding(machine.devices[0])

    def placed(leaf):
        return jax.ShapeDtypeStruct(np.shape(leaf), np.result_type(leaf), sharding=there)

    jitted = jax.jit(function, out_shardings=there)
    return jitted.lower(*jax.tree.map(placed, arguments)).compile(options)


def as_compiled(function, *arguments):
    """The waits, and the kernels and library calls, of the program compiled for an H100."""
    text = compiled_for_h100(function, *arguments).as_text()
    found = re.findall(r"^(ENTRY )?%([\w.-]+) [^\n]*\{\n(.*?)^\}", text, re.MULTILINE | re.DOTALL)
    bodies = {name: body for _, name, body in found}

    def of_line(line):
        kind = re.search(r" ([a-z][a-z-]*)\(", line.partition(" = ")[2])[1]
        if kind not in ("while", "conditional", "call"):
            return Counter(operations=int(kind not in _NO_KERNEL))
        called = [of(name) for name in re.findall(r"%([\w.-]+)", line)[1:] if name in bodies]
        if kind != "while":
            return _branch(called) if kind == "conditional" else called[0]
        trips = re.search(r"known_trip_count\D+(\d+)", line)
        return _loop(called[-1], trips and int(trips[1]))

    def of(name):
        return sum(map(of_line, bodies[name].splitlines()), Counter())

    return of(next(name for is_entry, name, _ in found if is_entry))


@contextmanager
def traffic():
    """Count a plain call's launches of stages, its uploads, and the arrays that the host reads."""
    seen, read, array = Counter(), {}, type(jax.device_put(0))

    def on_host(tree):
        return sum(not isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(tree))

    def launch(program, arguments):
        seen.update(launches=1, uploads=on_host(arguments))

    def upload(tree, *_, **__):
        seen.update(uploads=on_host(tree))

    def fetch(value, *_, **__):
        if isinstance(value, array):
            read[id(value)] = value  # JAX keeps the host's copy, so a second read is free
            seen["reads"] = len(read)

    def noting(note, function):
        return lambda *x, **named: (note(*x, **named), function(*x, **named))[1]

    watched = [(compiler, "run", launch), (jax, "device_put", upload), (np, "asarray", fetch)]
    watched += [
        (array, f"__{name}__", fetch) for name in ("array", "bool", "float", "int", "index")
    ]
    with ExitStack() as patches:
        for owner, name, note in watched:
            patches.enter_context(
                mock.patch.object(owner, name, noting(note, getattr(owner, name)))
            )
        yield seen


@contextmanager
def programs_run():
    """The distinct programs that run, by signature, each as a function and its arguments."""
    found, run = {}, compiler.run

    def noted(program, arguments):
        settings = compiler.as_accelerator.value, compiler.attempt.value

        def function(*arguments):
            with compiler.as_accelerator(settings[0]), compiler.attempt(settings[1]):
                return program.jitted(*arguments)

        found.setdefault(compiler.signature(program, arguments), (function, *arguments))
        return run(program, arguments)

    with mock.patch.object(compiler, "run", noted):
        yield found
