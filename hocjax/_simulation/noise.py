"""Random numbers that depend only on the seed, the path, the step and the factor.

So a path is the same in any chunk, thread or device. The paths are dealt in turn to `LANES`
independent samples, whose spread gives the standard error. Within a lane, the slowest waves of each
Brownian motion come from scrambled Sobol points, and pseudo-random numbers fill in the rest.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._noun import AnyArray

LANES = 32
MOST_PATHS = 2**31
_SOBOL_BITS = 16  # a lane takes 2¹⁶ Sobol points, and then scrambles them anew
_MOST_WAVES, _MOST_DIMENSIONS = 24, 128
# The first word of a counter is the path. The second has one of these in its top two bits.
_DIFFUSION, _SCRAMBLING, _JUMPS = (np.uint32(each << 30) for each in range(3))
_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)


def key_of(seed: int) -> np.ndarray:
    return np.array([seed >> 32, seed & 0xFFFFFFFF], np.uint32)


def threefry(key: AnyArray, first: AnyArray, second: AnyArray) -> tuple[Array, Array]:
    """Threefry-2x32 (Salmon et al., 2011), written out so that a CPU vectorises it."""
    keys = key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA)
    x, y = jnp.broadcast_arrays(first + keys[0], second + keys[1])
    for i in range(5):
        for bits in _ROTATIONS[i % 2]:
            x += y
            y = x ^ ((y << bits) | (y >> (32 - bits)))
        x, y = x + keys[(i + 1) % 3], y + keys[(i + 2) % 3] + (i + 1)
    return x, y


def _centred(bits: Array) -> Array:
    """Uniform on (−1, 1), increasing in the top 24 bits."""
    return (((bits >> 8).astype(np.int32) - 2**23).astype(np.float32) + 0.5) * 2.0**-23


def _normal(bits: Array) -> Array:
    return 2**0.5 * lax.erf_inv(_centred(bits))


def _counters(*shape: int) -> Array:
    return jnp.arange(np.prod(shape), dtype=np.uint32).reshape(*shape, 1)


@functools.cache
def _directions(dimensions: int) -> np.ndarray:
    """Sobol's directions, with a row for each bit of the index. Their bits are reversed."""
    from scipy.stats import qmc  # slow to import, and needed only when a stage is compiled

    points, rows = qmc.Sobol(dimensions, scramble=False), []
    for bit in range(_SOBOL_BITS):  # in Gray's order, point 2^(bit + 1) − 1 has only that bit set
        points.fast_forward(2 ** (bit + 1) - 1 - points.num_generated)
        rows.append(points.random(1)[0])
    return _reversed((np.array(rows) * 2.0**32).astype(np.uint32))  # type: ignore[return-value]


def _reversed(bits: AnyArray) -> AnyArray:
    for shift, mask in (1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF):
        bits = ((bits >> shift) & np.uint32(mask)) | ((bits & np.uint32(mask)) << shift)
    return (bits >> 16) | (bits << 16)


def _scrambled(reversed_point: Array, shift: Array, factor: Array) -> Array:
    """Nested scrambling by a hash, after Burley (2020).

    In each operation a bit changes only higher ones, which are the point's later digits.
    """
    x = (reversed_point ^ (reversed_point * np.uint32(0x3D20ADEA))) + shift
    x *= factor | 1
    x ^= x * np.uint32(0x05526C56)
    x ^= x * np.uint32(0x53A22864)
    return jnp.asarray(_reversed(x))


def _sobol_normals(key: AnyArray, points: Array, dimensions: int) -> Array:
    """With the shape (dimensions, points, lanes). Each lane has its own scrambling."""
    bits = (points[None] >> np.arange(_SOBOL_BITS, dtype=np.uint32)[:, None]) & 1
    plain = lax.reduce(
        _directions(dimensions)[:, :, None] * bits[:, None], np.uint32(0), lax.bitwise_xor, (0,)
    )
    # A chunk lies within one block of 2¹⁶ points, since its length is a power of two.
    samples = (points[0] >> _SOBOL_BITS) * LANES + np.arange(LANES, dtype=np.uint32)[None]
    words = threefry(key, samples, _SCRAMBLING + _counters(dimensions))
    # Without the loop XLA fuses this with what comes before and after, and it is ten times slower.
    rows = plain[:, :, None], *(each[:, None] for each in words)
    return lax.map(lambda row: _normal(_scrambled(*row)), rows)


def _waves(steps: int, count: int) -> np.ndarray:
    """The increments of a Brownian motion's leading principal components, as orthonormal rows."""
    angles = np.outer(np.arange(count) + 0.5, np.arange(steps) + 0.5) * np.pi / (steps + 0.5)
    return (np.cos(angles) * np.sqrt(2 / (steps + 0.5))).astype(np.float32)


def path_numbers(points: Array) -> Array:
    return (points[:, None] * LANES + np.arange(LANES, dtype=np.uint32)[None]).ravel()


def normals(key: AnyArray, points: Array, steps: int, factors: int) -> Array:
    """Independent standard normals with the shape (steps, factors, paths).

    `points` are consecutive places within a lane, and each of them makes `LANES` paths.
    """
    paths = path_numbers(points)[None]
    counters = _DIFFUSION + _counters(steps, factors)
    plain = lax.map(lambda row: _normal(threefry(key, paths, row)[0]), counters).reshape(steps, -1)
    waves = _waves(steps, min(steps, _MOST_WAVES, max(_MOST_DIMENSIONS // factors, 1)))
    even = _sobol_normals(key, points, len(waves) * factors).reshape(len(waves), -1)
    product = functools.partial(jnp.matmul, precision=lax.Precision.HIGHEST)
    return (plain + product(waves.T, even - product(waves, plain))).reshape(steps, factors, -1)


def for_jumps(key: AnyArray, points: Array, steps: int, source: int) -> tuple[Array, Array]:
    """A uniform on (0, 1) and a normal for each step and path, for one source of jumps."""
    counters = _JUMPS + np.uint32(source * steps) + _counters(steps)
    count, size = threefry(key, path_numbers(points)[None], counters)
    return (count.astype(np.float32) + 0.5) * 2.0**-32, _normal(size)
