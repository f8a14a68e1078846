"""Settings for a whole process that spends most of its short life tracing and compiling."""

import gc
import os

import jaxlib.version


def prefer_quick_compiles() -> None:
    """JAX 0.10's older CPU code generator compiles in half the time, and its code is as fast.

    Later versions have dropped it, and abort on the flag. Call this before JAX first computes.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    if jaxlib.version.__version__.startswith("0.10.") and "fusion_emitters" not in flags:
        os.environ["XLA_FLAGS"] = f"--xla_cpu_use_fusion_emitters=false {flags}"


def collect_garbage_rarely() -> None:
    """Tracing makes many objects that stay alive, and each collection visits them all."""
    gc.freeze()
    gc.set_threshold(200_000)
