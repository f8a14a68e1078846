"""The studies' pictures, each drawn from its study's rows alone."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..plot._figure import pyplot
from ._results import Row, grouped
from ._theorem import ROUNDING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = {"compact": "C0", "central": "C1"}


def _panels(
    rows: int, columns: int, size: tuple[float, float], **options: object
) -> tuple["Figure", Any]:
    return pyplot().subplots(rows, columns, figsize=size, layout="constrained", **options)


def _columns(rows: list[Row], *names: str) -> np.ndarray:
    return np.array([[row[name] for row in rows] for name in names])


def _on_mesh(rows: list[Row], slow: str, *names: str) -> np.ndarray:
    """The named columns as two-dimensional arrays, with a row for each value of column `slow`."""
    return _columns(rows, *names).reshape(len(names), len(grouped(rows, slow)), -1)


def _mark_steps(axes: "Axes", rows: list[Row]) -> None:
    steps = sorted({row["h"] for row in rows})
    axes.set_xticks(steps, [f"{h:.2g}" for h in steps])
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3)


def surface(rows: list[Row]) -> "Figure":
    figure = pyplot().figure(figsize=(10, 4.2), layout="constrained")
    shown = [row for row in rows if 60 < row["spot"] < 170]
    left = figure.add_subplot(1, 2, 1, projection="3d")
    left.plot_surface(*_on_mesh(shown, "spot", "spot", "variance", "price"), cmap="viridis")
    left.set(xlabel="spot", ylabel="variance", zlabel="price", title="The put of Table 1")
    left.set_box_aspect(None, zoom=0.88)
    left.locator_params(nbins=4)

    spot, variance, price, exact = _on_mesh(
        rows, "spot", "spot", "variance", "price", "closed_form"
    )
    right, error = figure.add_subplot(1, 2, 2), np.maximum(np.abs(price - exact), 1e-7)
    image = right.pcolormesh(np.log(spot / 100), variance, error, norm="log", cmap="magma_r")
    right.set(xlabel="x = ln(spot / strike)", ylabel="variance")
    right.set_title("Error against the closed form")
    figure.colorbar(image)
    return figure


def convergence(rows: list[Row]) -> "Figure":
    figure, panels = _panels(2, 3, (11, 6.5), sharex=True, sharey=True)
    for column, ((against,), some) in zip(panels.T, grouped(rows, "against").items(), strict=True):
        for axes, norm, first in zip(column, ("l2", "maximum"), panels[:, 0], strict=True):
            for (scheme,), group in grouped(some, "scheme").items():
                label = f"{scheme}, order {group[0][f'{norm}_order']:.2f}"
                axes.loglog(*_columns(group, "h", norm), "o-", color=_COLOURS[scheme], label=label)
            axes.legend(loc="lower right")
            first.set_ylabel(f"{norm} error")
            _mark_steps(axes, rows)
        column[0].set_title(f"Against the {against}")
        column[1].set_xlabel("h")
    figure.suptitle("Error at fixed k / h². The fitted orders leave out the coarsest mesh")
    return figure


def payoff(rows: list[Row]) -> "Figure":
    figure, axes = _panels(1, 1, (7, 5))
    groups = grouped(rows, "strike").items()
    for ((strike,), group), style in zip(groups, ("o-", "s-", "^-", "o-", "x--"), strict=True):
        label = f"{strike}: order {group[0]['order']:.2f}"
        axes.loglog(*_columns(group, "h", "maximum"), style, label=label)
    axes.set(xlabel="h", ylabel="maximum error", title="The compact scheme, by where the strike is")
    figure.legend(loc="outside lower center", ncols=2)
    _mark_steps(axes, rows)
    return figure


def efficiency(rows: list[Row]) -> "Figure":
    figure, axes = _panels(1, 1, (7, 4.5))
    for (scheme,), group in grouped(rows, "scheme").items():
        axes.loglog(*_columns(group, "seconds", "l2"), "o-", color=_COLOURS[scheme], label=scheme)
        for row in group:
            point = row["seconds"], row["l2"]
            axes.annotate(f"{row['h']:.2g}", point, (4, 4), textcoords="offset points", size=8)
    axes.set(xlabel="seconds for a solve", ylabel="l2 error")
    axes.set_title("Error against time spent, labelled with h")
    axes.margins(0.08)
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def plane(rows: list[Row]) -> "Figure":
    figure, panels = _panels(1, 2, (11, 4), sharey=True)
    low, high = np.percentile(_columns(rows, "l2"), [0, 100])
    for axes, ((rho,), group) in zip(panels, grouped(rows, "rho").items(), strict=True):
        h, ratio, error = _on_mesh(group, "h", "h", "ratio", "l2")
        image = axes.imshow(error, norm="log", vmin=low, vmax=high, cmap="viridis", aspect="auto")
        for (i, j), value in np.ndenumerate(error):
            colour = "white" if value**2 < low * high else "black"
            axes.text(j, i, f"{value:.1e}", ha="center", va="center", color=colour, size=9)
        axes.set_xticks(range(h.shape[1]), [f"{value:.3g}" for value in ratio[0]])
        axes.set_yticks(range(h.shape[0]), [f"{value:.2g}" for value in h[:, 0]])
        axes.set(xlabel="k / h²", title=f"ρ = {rho:g}")
    panels[0].set_ylabel("h")
    figure.colorbar(image, ax=panels, label="l2 error")
    return figure


def _stability_map(axes: "Axes", rows: list[Row]) -> None:
    h, v, margin, peak = _on_mesh(rows, "variance", "h", "variance", "margin", "amplification")
    growth = np.ma.masked_less_equal(peak - 1, ROUNDING)
    axes.pcolormesh(h, v, growth, norm="log", vmin=1e-4, vmax=10, cmap="YlOrRd")
    axes.contour(h, v, margin, [1], colors="black", linestyles="--", linewidths=1)
    axes.set(xscale="log", yscale="log", xlabel="h", xlim=(h.min(), h.max()), facecolor="0.92")
    axes.set(ylabel="variance", ylim=(v.min(), v.max()))
    axes.tick_params(which="minor", labelbottom=False, labelleft=False)
    axes.set_xticks([0.01, 0.03, 0.1, 0.3], ["0.01", "0.03", "0.1", "0.3"])


def _stability_draws(axes: "Axes", rows: list[Row]) -> None:
    margin, peak = _columns(rows, "margin", "amplification")
    stable = peak <= 1 + ROUNDING
    bins = 10 ** np.linspace(-3, 3, 49)
    margin = np.clip(margin, bins[0], bins[-1])
    groups, labels = [margin[~stable], margin[stable]], ["unstable", "stable"]
    axes.hist(groups, bins.tolist(), stacked=True, color=["C3", "0.75"], label=labels)
    axes.axvline(1, color="black", linestyle="--", linewidth=1)
    axes.set(xscale="log", xlabel="margin", ylabel="draws")
    axes.legend(loc="upper left")


def stability(rows: list[Row]) -> "Figure":
    figure, (maps, draws) = _panels(2, 3, (11.5, 6.8), sharey="row")
    cases = grouped(rows, "case")
    for kind, panels, draw in (("map", maps, _stability_map), ("draws", draws, _stability_draws)):
        names = [name for (name,) in cases if name.startswith(f"{kind}: ")]
        for axes, name in zip(panels, names, strict=True):
            draw(axes, cases[name,])
            axes.set_title(name.removeprefix(f"{kind}: "), size=11)
    figure.colorbar(maps[0].collections[0], ax=maps, label="max |G| − 1", extend="both")
    figure.suptitle("Von Neumann stability of Crank–Nicolson. Grey: |G| ≤ 1. Dashed: margin = 1")
    return figure
