"""The studies that solve the equation. Each gives its rows of numbers and its lines of summary.

Errors are in money, on Table 1's strike of 100.
"""

import dataclasses
import itertools
import timeit
from functools import lru_cache, partial

import numpy as np

from ._results import Findings, Row, Track, grouped, table
from ._setup import Setup
from ._solve import Surface, closed_form, solve

# Mesh number n has the step h = _COARSEST / n. Each mesh size costs a compilation, so the studies
# use the same few.
_COARSEST = 0.2
_SCHEMES = ("compact", "central")
# Errors are measured in a window away from the edges, because the boundary conditions there do not
# agree with the closed form.
_WINDOW_X, _WINDOW_VARIANCES = 1.0, (0.05, 0.15)
_PAYOFFS = {
    "on a node": (0.0, False),
    "midway": (0.5, False),
    "at (3 - sqrt 3)/6": ((3 - 3**0.5) / 6, False),
    "on a node, smoothed": (0.0, True),
    "midway, smoothed": (0.5, True),
}


def _between(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return (values > low - 1e-9) & (values < high + 1e-9)


def _window(setup: Setup) -> tuple[np.ndarray, ...]:
    in_y = _between(setup.model.xi * setup.y, *_WINDOW_VARIANCES)
    return np.ix_(_between(setup.x, -_WINDOW_X, _WINDOW_X), in_y)


@lru_cache(maxsize=16)
def _exact_in_window(rho: float, h: float) -> np.ndarray:
    setup = Setup(dataclasses.replace(Setup.model, rho=rho), h=h)
    i, j = (index.ravel() for index in _window(setup))
    return closed_form(setup, setup.strike * np.exp(setup.x[i]), setup.model.xi * setup.y[j])


def _error_in_window(surface: Surface) -> np.ndarray:
    setup = surface.setup
    return surface.price[_window(setup)] - _exact_in_window(setup.model.rho, setup.h)


def _norms(error: np.ndarray, h: float) -> Row:
    return {"l2": float(h * np.linalg.norm(error)), "maximum": float(np.max(np.abs(error)))}


def _order(rows: list[Row], norm: str) -> float:
    """The slope of the least-squares line through log error against log h."""
    h, error = np.log([[row["h"], row[norm]] for row in rows]).T
    return float(np.polyfit(h, error, 1)[0])


def surface(quick: bool, track: Track) -> Findings:
    (solved,) = map(solve, track([Setup(h=_COARSEST / (2 if quick else 4))]))
    exact, h = solved.closed_form(), solved.setup.h
    rows = [
        {"spot": spot, "variance": v, "price": solved.price[i, j], "closed_form": exact[i, j]}
        for i, spot in enumerate(solved.spot)
        for j, v in enumerate(solved.variance)
    ]
    middle = min(rows, key=lambda row: abs(row["spot"] - 100) + abs(row["variance"] - 0.1))
    error = np.abs(solved.price - exact)
    return rows, [
        f"The put of Table 1 on {error.shape[0]} x {error.shape[1]} nodes, h = {h:g}",
        f"At spot 100 and variance 0.1: {middle['price']:.5f}, "
        f"closed form {middle['closed_form']:.5f}",
        f"Largest error: {error[_window(solved.setup)].max():.1e} in the window, "
        f"{error[:, 0].max():.1e} at the lowest variance, {error[:, -1].max():.1e} at the highest",
    ]


def convergence(quick: bool, track: Track) -> Findings:
    finest, meshes = (8, (1, 2, 4)) if quick else (12, (1, 2, 3, 4, 6))
    setups = [Setup(h=_COARSEST / n, scheme=scheme) for scheme in _SCHEMES for n in meshes]
    *surfaces, reference = map(solve, track([*setups, Setup(h=_COARSEST / finest)]))
    rows: list[Row] = []
    for solved in surfaces:
        setup = solved.setup
        stride = round(setup.h / reference.setup.h)
        difference = solved.price - reference.price[::stride, ::stride]
        errors = {
            "closed form, window": _error_in_window(solved),
            "fine grid, window": difference[_window(setup)],
            "fine grid, whole mesh": difference,
        }
        rows += [
            {"against": against, "scheme": setup.scheme, "h": setup.h, "steps": setup.steps}
            | _norms(error, setup.h)
            for against, error in errors.items()
        ]
    lines = []
    for names, group in sorted(grouped(rows, "against", "scheme").items()):
        # The coarsest mesh has only one node per standard deviation of x, which is too few to show
        # the order, so it is left out of the fit.
        orders = {f"{norm}_order": _order(group[1:], norm) for norm in ("l2", "maximum")}
        for row in group:
            row |= orders
        finest_errors = (f"{group[-1][norm]:.1e}" for norm in ("l2", "maximum"))
        lines.append([*names, *(f"{order:.2f}" for order in orders.values()), *finest_errors])
    return rows, [
        f"Orders fitted from h = {setups[1].h:g} to {setups[-1].h:.3g}, and errors at the latter",
        f"k/h^2 = {Setup.ratio:g}, smoothed payoff, fine grid h = {reference.setup.h:.3g}",
        *table(["against", "scheme", "l2 order", "max order", "l2 error", "max error"], lines),
    ]


def payoff(quick: bool, track: Track) -> Findings:
    meshes = (2, 4) if quick else (2, 4, 8)
    rows: list[Row] = []
    for strike, n in track(list(itertools.product(_PAYOFFS, meshes))):
        offset, smoothing = _PAYOFFS[strike]
        solved = solve(Setup(h=_COARSEST / n, offset=offset, smoothing=smoothing))
        setup = solved.setup
        i, j = _between(setup.x, -0.3, 0.3), _between(solved.variance, 0.1, 0.1)
        error = solved.price[np.ix_(i, j)] - closed_form(setup, solved.spot[i], solved.variance[j])
        rows.append({"strike": strike, "h": setup.h, "maximum": float(np.max(np.abs(error)))})
    lines = []
    for (strike,), group in grouped(rows, "strike").items():
        order = _order(group, "maximum")
        for row in group:
            row["order"] = order
        lines.append([strike, *(f"{row['maximum']:.1e}" for row in group), f"{order:.2f}"])
    return rows, [
        "Maximum error of the compact scheme against the closed form, |x| <= 0.3, variance 0.1",
        *table(["strike", *(f"h = {_COARSEST / n:g}" for n in meshes), "order"], lines),
    ]


def efficiency(quick: bool, track: Track) -> Findings:
    meshes = (1, 2, 4) if quick else (1, 2, 3, 4, 6, 8)
    rows: list[Row] = []
    for scheme, n in track(list(itertools.product(_SCHEMES, meshes))):
        setup = Setup(h=_COARSEST / n, scheme=scheme)
        errors = _norms(_error_in_window(solve(setup)), setup.h)
        seconds = min(timeit.repeat(partial(solve, setup), number=1, repeat=2))
        rows.append({"scheme": scheme, "h": setup.h, "seconds": seconds} | errors)
    lines = [
        [row["scheme"], f"{row['h']:.3g}", f"{row['seconds']:.3f}", f"{row['l2']:.1e}"]
        for row in rows
    ]
    return rows, [
        "Time for a solve, without compilation, and error against the closed form in the window",
        *table(["scheme", "h", "seconds", "l2 error"], lines),
    ]


def plane(quick: bool, track: Track) -> Findings:
    meshes = (1, 2, 4) if quick else (1, 2, 3, 4, 6)
    ratios = [12.5 / 2**j for j in ((4, 2, 0) if quick else (5, 4, 3, 2, 1, 0))]
    rows: list[Row] = []
    for rho, n, ratio in track(list(itertools.product((0.0, -0.5), meshes, ratios))):
        setup = Setup(dataclasses.replace(Setup.model, rho=rho), h=_COARSEST / n, ratio=ratio)
        errors = _norms(_error_in_window(solve(setup)), setup.h)
        rows.append({"rho": rho, "h": setup.h, "ratio": ratio, "steps": setup.steps} | errors)
    lines = [
        [f"{rho:g}", f"{h:.3g}", *(f"{row['l2']:.1e}" for row in group)]
        for (rho, h), group in grouped(rows, "rho", "h").items()
    ]
    return rows, [
        "l2 error of the compact scheme against the closed form in the window, by k/h^2",
        *table(["rho", "h", *(f"{ratio:.3g}" for ratio in ratios)], lines),
    ]
