"""Compiling in stages, so that each piece of a solve is compiled once and then shared.

A *stage* is a function that is compiled on its own. A *routine* is Python that calls stages.

In a plain call, and under `grad`, `jvp` or `vmap` without `jit`, a routine runs as Python, and
only its stages and their derivatives are compiled. Under `jit` both are ordinary JAX code, and
become part of the caller's program.
"""

from .primitive import is_staging, is_traced, known, on_host, routine, stage, untraced

__all__ = ["is_staging", "is_traced", "known", "on_host", "routine", "stage", "untraced"]
