"""Where Theorem 1 (r = ρ = 0) and the conjecture (any ρ) hold: Crank–Nicolson has |G| ≤ 1."""

from typing import NamedTuple

import jax
import numpy as np

from .._models import Heston
from ._arguments import in_chunks
from ._results import Findings, Row, Track, table
from ._setup import Setup
from ._stability import peak_at_node

ROUNDING = 1e-12  # |G| − 1 up to this counts as stable

_search = jax.jit(jax.vmap(peak_at_node))


class _Nodes(NamedTuple):
    """Frozen coefficients and steps, as numbers that broadcast. `ratio` is k / h²."""

    kappa: float | np.ndarray
    theta: float | np.ndarray
    xi: float | np.ndarray
    rho: float | np.ndarray
    rate: float | np.ndarray
    variance: np.ndarray
    h: np.ndarray
    ratio: float | np.ndarray


def _on_the_meshes() -> _Nodes:
    """Every inner node of the meshes that the other studies use, with and without correlation."""
    model, setups = Setup.model, [Setup(h=0.2 / n) for n in (1, 2, 3, 4, 6, 8, 12)]
    variance, h = np.transpose([(model.xi * y, s.h) for s in setups for y in s.y[1:-1]])
    rho = np.array([[0.0], [model.rho]])
    return _Nodes(model.kappa, model.theta, model.xi, rho, Setup.rate, variance, h, Setup.ratio)


def _maps(count: int) -> dict[str, _Nodes]:
    h, variance = np.meshgrid(np.geomspace(0.01, 0.5, count), np.geomspace(0.002, 0.5, count))
    return {
        "map: Table 1": _Nodes(2, 0.1, 0.1, -0.5, 0.05, variance, h, 1),
        "map: xi = 0.8, theta = 0.02, r = rho = 0": _Nodes(2, 0.02, 0.8, 0, 0, variance, h, 1),
        "map: the same, rho = -0.95": _Nodes(2, 0.02, 0.8, -0.95, 0, variance, h, 1),
    }


def _draws(count: int) -> dict[str, _Nodes]:
    rng = np.random.default_rng(0)

    def log_uniform(low: float, high: float) -> np.ndarray:
        return np.exp(rng.uniform(np.log(low), np.log(high), count))

    kappa, theta, xi = log_uniform(0.1, 15), log_uniform(0.005, 0.5), log_uniform(0.01, 2.5)
    nodes = _Nodes(
        kappa,
        theta,
        xi,
        0,
        0,
        log_uniform(0.001, 0.5),
        log_uniform(0.005, 0.4),
        log_uniform(0.1, 10),
    )
    return {
        "draws: r = rho = 0": nodes,
        "draws: r = 0, rho < 0": nodes._replace(rho=rng.uniform(-1, 0, count)),
        "draws: any r and rho": nodes._replace(
            rho=rng.uniform(-1, 1, count), rate=rng.uniform(-0.01, 0.08, count)
        ),
    }


def _rows(case: str, nodes: _Nodes) -> list[Row]:
    flat = [array.ravel().astype(float) for array in np.broadcast_arrays(*nodes)]
    kappa, theta, xi, rho, rate, variance, h, ratio = flat
    y, k = variance / xi, ratio * h**2
    model = Heston(variance, kappa, theta, xi, rho)
    peak = in_chunks(_search, 256, model, rate, y, h, k, np.full_like(k, 0.5))
    # At r = 0 the checkerboard wave, z₁ = z₂ = π, cannot grow where this is 1 or more.
    margin = 2 * variance * np.sqrt((1 - rho**2) / (xi**2 + kappa * variance)) / h
    names = (*_Nodes._fields, "y", "margin", "amplification", "z1", "z2")
    values = np.transpose([*flat, y, margin, *peak]).tolist()
    return [{"case": case} | dict(zip(names, row, strict=True)) for row in values]


def _line(case: str, rows: list[Row]) -> list[str]:
    unstable = [row for row in rows if not row["amplification"] <= 1 + ROUNDING]
    measures = [row["margin"] for row in unstable], [row["y"] / row["h"] for row in unstable]
    largest = (f"{max(values):.2f}" if values else "-" for values in measures)
    return [case, f"{len(unstable)} of {len(rows)}", *largest]


def stability(quick: bool, track: Track) -> Findings:
    cases = {"Table 1 on its meshes": _on_the_meshes()}
    cases |= _maps(24 if quick else 48) | _draws(1000 if quick else 8000)
    found = {case: _rows(case, cases[case]) for case in track(list(cases))}
    header = ["case", "unstable", "their largest margin", "their largest y/h"]
    return [row for rows in found.values() for row in rows], [
        "Nodes at which Crank-Nicolson amplifies some wave, with frozen coefficients",
        "margin = 2 v sqrt(1 - rho^2) / (h sqrt(xi^2 + kappa v)), at variance v",
        *table(header, [_line(case, rows) for case, rows in found.items()]),
    ]
