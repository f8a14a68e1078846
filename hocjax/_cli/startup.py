"""Settings for a whole process that spends most of its short life tracing and compiling."""

import gc
import os

import jaxlib.version


def _default_flag(name: str, value: object) -> None:
    """XLA reads its flags when JAX first computes. The user's own stay in force."""
    flags = os.environ.get("XLA_FLAGS", "")
    if name not in flags:
        os.environ["XLA_FLAGS"] = f"--{name}={value} {flags}"


def prefer_quick_compiles() -> None:
    """JAX 0.10's older CPU code generator compiles in half the time, and its code is as fast.

    Later versions have dropped it, and abort on the flag.
    """
    if jaxlib.version.__version__.startswith("0.10."):
        _default_flag("xla_cpu_use_fusion_emitters", "false")


def optimise_lightly() -> None:
    """For a process that solves only a few times."""
    _default_flag("xla_backend_optimization_level", 1)


def collect_garbage_rarely() -> None:
    """Tracing makes many objects that stay alive, and each collection visits them all."""
    gc.freeze()
    gc.set_threshold(200_000)
