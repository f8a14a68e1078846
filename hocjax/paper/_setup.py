"""The paper's problem and mesh."""

import math
from collections.abc import Iterator

import numpy as np

from .._models import Heston
from .._noun import Noun, Rule, finite, is_traced, positive, show
from ._arguments import fraction, positive_xi, require_heston

_SCHEMES = ("compact", "central")
_MOST_SPOTS = 8193
_MOST_STEPS = 1_000_000
_LARGEST_FACTORS = 70_000_000  # spots × variances², which bounds the memory at about 3 GB


def _cells(length: float, step: float) -> int:
    """The fewest steps that cover a length, ignoring an excess that is only rounding error."""
    return max(1, math.ceil(length / step * (1 - 1e-12)))


class Setup(Noun):
    """A European put on the paper's mesh. The defaults are its Table 1 and its time stepping.

    The nodes are x = (i + offset) h for |i| h up to `x_max`, and y = v_min / xi + j h up to
    `v_max` / xi. Both ends are rounded outwards to a node. An `offset` of 0 puts the strike on a
    node. The time step is the longest that divides the maturity with k / h² at most `ratio`.

    `mu` is 0 for explicit Euler, ½ for Crank–Nicolson and 1 for implicit Euler. With `rannacher`
    the first step is four implicit quarter steps. `smoothing` is Kreiss's Φ₄ on the payoff.
    `scheme` is "compact" or "central". The model's `v0` plays no part.

    >>> Setup(h=0.1, scheme="central").steps
    8
    """

    model: Heston = Heston(v0=0.1, kappa=2.0, theta=0.1, xi=0.1, rho=-0.5)
    rate: float = 0.05
    strike: float = 100.0
    maturity: float = 0.5
    h: float = 0.05
    ratio: float = 6.25
    scheme: str = "compact"
    mu: float = 0.5
    rannacher: bool = True
    smoothing: bool = True
    offset: float = 0.0
    x_max: float = 2.0
    v_min: float = 0.01
    v_max: float = 0.25

    _static = ("scheme", "rannacher", "smoothing")

    def _nouns_for(self, name: str) -> tuple[type, ...]:
        return (object,) if name == "model" else ()

    def _check_structure(self) -> None:
        require_heston("Setup", self.model)
        if self.scheme not in _SCHEMES:
            raise ValueError(f"Setup: scheme must be 'compact' or 'central', got {self.scheme!r}")
        for name in self._names():
            value = getattr(self, name)
            if is_traced(value):
                raise ValueError(
                    f"Setup: {name} must be concrete, got {value!r}. "
                    "Under jit, vmap or grad use hocjax.price"
                )
            if name in ("rannacher", "smoothing") and not isinstance(value, bool):
                raise ValueError(f"Setup: {name} must be True or False, got {value!r}")
            if np.ndim(value):
                raise ValueError(f"Setup: {name} must be a single number, got {show(value)}")

    def _rules(self) -> Iterator[Rule]:
        yield positive_xi(self.model)
        yield finite("rate", self.rate)
        for name in ("strike", "maturity", "h", "ratio", "x_max", "v_min", "v_max"):
            yield positive(name, getattr(self, name))
        yield fraction("mu", self.mu)
        yield fraction("offset", self.offset)
        yield Rule("v_max", self.v_max, self.v_max > self.v_min, f"above v_min={self.v_min:g}")
        yield from self._size_rules()

    def _size_rules(self) -> Iterator[Rule]:
        h, height = self.h, (self.v_max - self.v_min) / self.model.xi
        spots, variances = 2 * self.x_max / h + 1, height / h + 1
        fits = spots <= _MOST_SPOTS and spots * variances * variances <= _LARGEST_FACTORS
        limits = f"{_MOST_SPOTS:,} spots and {_LARGEST_FACTORS:,} spots × variances²"
        mesh = f"(here {spots:.0f} spots and {variances:.0f} variances)"
        yield Rule("h", h, fits, f"large enough for at most {limits} {mesh}")
        coarsest = min(self.x_max, height) / 4
        yield Rule("h", h, h <= coarsest * (1 + 1e-12), f"at most {coarsest:g} on this domain")
        few = self.maturity <= _MOST_STEPS * self.ratio * h * h
        yield Rule("ratio", self.ratio, few, f"large enough for at most {_MOST_STEPS:,} steps")

    @property
    def x(self) -> np.ndarray:
        """The nodes in x = ln(spot / strike)."""
        count = _cells(self.x_max, self.h)
        return self.h * (np.arange(-count, count + 1) + self.offset)

    @property
    def y(self) -> np.ndarray:
        """The nodes in y = variance / xi."""
        count = _cells(self.v_max - self.v_min, self.model.xi * self.h)
        return self.v_min / self.model.xi + self.h * np.arange(count + 1)

    @property
    def steps(self) -> int:
        """The number of time steps, with Rannacher's four counted as one."""
        return _cells(self.maturity, self.ratio * self.h**2)
