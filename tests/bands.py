"""Random five-wide bands, and their dense matrices."""

import numpy as np

from hocjax._pde.operator import banded


def random_band(shape, seed):
    band = np.random.default_rng(seed).normal(size=(5, 5, *shape)) / 8
    band[2, 2] += 2
    rows = np.arange(shape[0]) + np.arange(-2, 3)[:, None]
    return band * ((rows >= 0) & (rows < shape[0]))[:, None, :, None]


def dense(band):
    shape = band.shape[2:]
    matrix = np.zeros(shape * 2)
    for a, b, i, j in np.argwhere(band):
        matrix[i, j, i + a - 2, banded.window(shape[1])[j, b]] += band[a, b, i, j]
    return matrix.reshape(np.prod(shape), -1)
