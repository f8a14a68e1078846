"""Draw work_precision.png, in the current folder: error against warm time, for one smile."""

import functools

import matplotlib.pyplot as plt
import numpy as np
import peer
from common import reference, warm_seconds

import hocjax as hj
from hocjax._pricing.prices import price_of
from hocjax._pricing.problem import pose

(ROW,) = (row for row in reference.parameter_sets("benchmark") if row["name"] == "fang_oosterlee")
PUTS, EXACT = reference.exact_smile(ROW)
PROBLEM = reference.model_of(ROW), reference.market_of(ROW), PUTS


def central_price(grid):
    problem = pose(*PROBLEM, grid)
    return price_of(problem, order=2)


def ours(pricer, grids):
    for spots, variances, steps in grids:
        run = functools.partial(pricer, grid=hj.Grid(spots=spots, variances=variances, steps=steps))
        yield warm_seconds(run), np.abs(run() - EXACT).max()


def quantlib():
    """Its best grid for each tolerance, timed for one strike and judged on three."""
    rows = peer.european_rows(ROW)
    for tol in peer.PLOTTED:
        grid = peer.recorded_grid(ROW["name"], tol)
        seconds = warm_seconds(functools.partial(peer.finite_differences, rows[0], grid))
        yield seconds, max(map(abs, peer.errors(rows, grid)))


def main():
    compact = [(25, 9, 2), (37, 13, 2), (53, 19, 2), (77, 27, 3), (109, 39, 4), (153, 55, 5)]
    central = [(37, 13, 2), (65, 21, 2), (113, 33, 2), (193, 55, 2), (337, 89, 2)]
    curves = {
        "hocjax, fourth order: 41 strikes": ours(functools.partial(hj.price, *PROBLEM), compact),
        "The same engine, second order: 41 strikes": ours(central_price, central),
        "QuantLib on its best grids: one strike": quantlib(),
    }
    figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for (label, points), style in zip(curves.items(), ("o-", "s--", "^-"), strict=True):
        seconds, errors = np.transpose(list(points))
        axes.loglog(1e3 * seconds, errors, style, label=label)
    closed = 1e3 * warm_seconds(functools.partial(hj.fourier_price, *PROBLEM))
    axes.axvline(closed, color="grey", linestyle=":", label="Closed form: 41 strikes")
    axes.set(xlabel="Warm time (ms)", ylabel="Largest error, at a spot of 100")
    axes.set_title("Heston, with Fang and Oosterlee's parameters, one year")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small", loc="upper right")
    figure.savefig("work_precision.png", dpi=110)


if __name__ == "__main__":
    main()
