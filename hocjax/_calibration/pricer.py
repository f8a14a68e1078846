"""The model's implied volatility for every quote, and its Jacobian, one smile at a time.

Smiles are padded to one length, so other quotes, starts, bounds and weights compile nothing new.
"""

import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from .._market import Market
from .._models import Model
from .._noun import AnyArray, as_arrays
from .._pde.grid import Grid
from .._pricing.meshes import working_bytes
from .._quotes import Quotes
from .._stage import loops, stage
from .._stage.blocks import padded
from .loss import Options, american_volatility, european_volatility, fourier_volatility
from .parameters import with_values

T = TypeVar("T")

# Smiles are padded to this many strikes, which cost almost nothing beside the solve. If any smile
# is longer, the length is multiplied by 8 until it fits.
_SMILE = 256
_FOURIER_BATCH = 64


class Batch(NamedTuple):
    indices: np.ndarray
    options: Options  # padded
    kind: str | None  # "call" or "put" for American options, and None for European ones


def _volatility(
    values: AnyArray,
    model: Model,
    market: Market | None,
    options: Options,
    kind: str | None,
    grid: Grid | None,
) -> AnyArray:
    model = with_values(model, values)
    if grid is None:
        return fourier_volatility(model, options)
    if kind is None or market is None:
        return european_volatility(model, options, grid)
    return american_volatility(model, market, kind, options, grid)


def _footprint(kind: str | None, grid: Grid | None, values: Array, *_: object) -> int:
    return (1 + len(values)) * working_bytes(grid) if grid else 0


@stage(static=2, work="heavy", footprint=_footprint)
def _linearised(
    kind: str | None,
    grid: Grid | None,
    values: Array,
    model: Model,
    market: Market | None,
    options: Options,
) -> tuple[Array, Array]:
    """One batch's volatilities and their Jacobian with respect to `values`.

    In forward mode, the derivatives for all the parameters share each solve's factorisation. The
    search calls this hundreds of times on a small grid, so it is compiled as one program.
    """

    def twice(values: Array) -> tuple[AnyArray, AnyArray]:
        volatility = _volatility(values, model, market, options, kind, grid)
        return volatility, volatility

    jacobian, volatility = jax.jacfwd(twice, has_aux=True)(values)
    return volatility, jacobian


def _smiles(options: Options, american: bool) -> Iterator[Batch]:
    order = np.lexsort((options.is_call, options.maturity))
    changes = (np.diff(options.maturity[order]) != 0) | (np.diff(options.is_call[order]) & american)
    smiles = np.split(order, np.flatnonzero(changes) + 1)
    length = _SMILE
    while length < max(map(len, smiles)):
        length *= 8
    for indices in smiles:
        smile = options.take(padded(indices, length)[0])
        kind = ("call" if smile.is_call[0] else "put") if american else None
        yield Batch(indices, smile._replace(maturity=np.asarray(smile.maturity[0])), kind)


def _chunks(options: Options) -> Iterator[Batch]:
    count = len(options.strike)
    for indices in np.split(np.arange(count), range(_FOURIER_BATCH, count, _FOURIER_BATCH)):
        yield Batch(indices, options.take(padded(indices, _FOURIER_BATCH)[0]), None)


class Pricer:
    """Prices the quotes on one grid, or by the closed form if `grid` is None.

    `watch` wraps the batches of each pass over the quotes, to show progress.
    """

    def __init__(
        self,
        model: Model,
        quotes: Quotes,
        grid: Grid | None,
        american: bool,
        watch: Callable[[list[Batch]], Iterator[Batch]] = iter,
    ) -> None:
        options = Options.of(quotes, model)
        self.grid, self.american, self._watch, self._count = grid, american, watch, len(quotes)
        model = model._with_functions_traced()
        self._model, self._market = as_arrays((model, quotes.market if american else None))
        self._batches = list(_smiles(options, american) if grid else _chunks(options))
        self._last = np.empty(0), np.empty(0)  # the values last priced, and their volatilities

    def _pass(self, task: Callable[[Batch], T]) -> list[tuple[np.ndarray, T]]:
        """Run `task` on every batch, in threads. Returns each one's quote indices and result."""
        ticks, lock = self._watch(self._batches), threading.Lock()
        next(ticks)

        def watched(batch: Batch) -> tuple[np.ndarray, T]:
            found = jax.block_until_ready(task(batch))
            with lock:
                next(ticks, None)
            return batch.indices, found

        return loops.together(watched, self._batches)

    def volatilities(self, values: np.ndarray) -> np.ndarray:
        """The volatilities alone, by the same compiled code as `price`. A failed solve raises."""
        if np.array_equal(values, self._last[0]):
            return self._last[1]
        volatility, given = np.empty(self._count), (values, self._model, self._market)
        for indices, found in self._pass(lambda x: _volatility(*given, *x[1:], self.grid)):
            volatility[indices] = np.asarray(found)[: len(indices)]
        self._last = values.copy(), volatility
        return volatility

    def linearised(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The volatilities and their Jacobian with respect to `values`. NaN if a solve fails."""
        volatility, jacobian = np.empty(self._count), np.empty((self._count, len(values)))
        given = self.grid, values, self._model, self._market
        for indices, found in self._pass(lambda x: _linearised(x.kind, *given, x.options)):
            volatility[indices], jacobian[indices] = (np.asarray(a)[: len(indices)] for a in found)
        return volatility, jacobian
