"""Several processes that share one call, after `jax.distributed.initialize`."""

import hashlib
from typing import TypeVar

import jax
import numpy as np

T = TypeVar("T")


def from_every_host(tree: T, tiled: bool = False) -> T:
    """Gather from all hosts. JAX's function is experimental, so it is imported only if needed."""
    from jax.experimental.multihost_utils import process_allgather

    return process_allgather(tree, tiled=tiled)


def agree_between_hosts(verb: str, what: str, arguments: object, memory: int) -> int:
    """Raise on every host unless all have the same arguments. Returns the smallest memory."""
    leaves, structure = jax.tree.flatten(arguments)
    digest = hashlib.sha256(str(structure).encode())
    for leaf in leaves:
        digest.update(str(leaf.shape).encode() + leaf.tobytes())
    digests, megabytes = from_every_host(
        (np.frombuffer(digest.digest(), np.uint8), np.int32(memory >> 20))
    )
    if np.any(digests != digests[0]):
        raise ValueError(
            f"{verb}: every process must pass the same {what}, but they differ. Give each the "
            "whole batch, and seed random draws alike"
        )
    return int(megabytes.min()) << 20
