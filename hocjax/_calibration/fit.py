"""`Fit`: the result of a calibration."""

import dataclasses
import os
from html import escape
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._contracts import Instrument
from .._market import Market
from .._models import Model
from .._pde.grid import Grid
from .._quotes import Quotes
from .._quotes.report import headline, printable
from .parameters import labelled

if TYPE_CHECKING:
    import pandas


class LossTerms(NamedTuple):
    """What `calibrate` was told to minimise, which `Fit.vegas` has to know."""

    weights: np.ndarray | None = None
    feller: float = 0.0


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit:
    """A calibrated model, and how far to trust it.

    `calibrate`, `calibrate_leverage` and `load_fit` return one.

    Parameters go by name, and the pieces of a `Piecewise` as "theta[0]", "theta[1]" and so on.
    Volatilities are fractions: 0.01 is one point.

    Attributes:
        model, market, quotes: The fitted model, and what it was fitted to.
        converged, message: Whether a minimum near the quotes was reached, and in words why not or
            what to watch.
        rmse: The root mean square of `residuals`, with no weights and no penalty.
        implied_volatility, residuals: For each quote, the model's, and that less the market's.
        standard_errors, bounds: For each parameter that was free. An error may be `inf`.
        on_bound, unidentified: The parameters on a bound, and those the quotes do not determine.
        grid: The grid that the residuals were priced on, or None for the closed form.
    """

    model: Model
    quotes: Quotes
    converged: bool
    message: str
    implied_volatility: np.ndarray
    standard_errors: dict[str, float]
    bounds: dict[str, tuple[float, float]]
    on_bound: tuple[str, ...]
    unidentified: tuple[str, ...]
    grid: Grid | None
    _loss: LossTerms = LossTerms()

    def __post_init__(self) -> None:
        self.implied_volatility.flags.writeable = False

    @property
    def market(self) -> Market:
        return self.quotes.market

    @property
    def residuals(self) -> np.ndarray:
        return self.implied_volatility - self.quotes.implied_volatility

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))

    @property
    def _is_of_leverage(self) -> bool:
        """Whether `calibrate_leverage` made it. That frees none of the model's parameters."""
        return not self.bounds

    def vegas(self, option: Instrument) -> np.ndarray:
        """The derivative of a price by each quote's implied volatility, with the fit redone.

        What was fixed stays fixed, and so does a parameter on a bound. For a leverage that is the
        whole model beneath it. A vega is per unit of volatility: divide by 100 for one point.

        Args:
            option: Any contract. It is priced on the fit's market, on its default grid.

        Returns:
            An array with the options' axes first, and then one entry for each quote.

        Raises:
            ValueError: If the fit is not at a minimum, since it then has no such derivative.
        """
        from .vegas import vegas

        return vegas(self, option)

    def to_frame(self) -> "pandas.DataFrame":
        """The quotes' pandas frame, with `model_volatility` and `residual` for each."""
        frame = self.quotes.to_frame()
        return frame.assign(model_volatility=self.implied_volatility, residual=self.residuals)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON that `load_fit` reads back exactly. A failure leaves an old file as it was."""
        from .storage import save_fit

        save_fit(self, path)

    def _headline(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"{state}, rmse {100 * self.rmse:.3f} volatility points"

    def _title(self) -> str:
        return f"{self._subject()} fitted to {headline(self.quotes)}"

    def _subject(self) -> str:
        name = type(self.model._innermost()).__name__
        name += " with jumps" * (len(self.model._dynamics().jumps) > (name == "Bates"))
        return f"A leverage on {name}" if self._is_of_leverage else name

    def _rows(self) -> list[list[str]]:
        rows = [["parameter", "value", "standard error", "bounds", ""]]
        for label, value in labelled(self.model).items():
            if label not in self.bounds:
                rows.append([label, f"{value:.6g}", "", "", "fixed"])
                continue
            flags = {"on a bound": self.on_bound, "not identified": self.unidentified}
            remarks = ", ".join(remark for remark, labels in flags.items() if label in labels)
            bounds = "{:g} to {:g}".format(*self.bounds[label])
            error = f"{self.standard_errors[label]:.2g}"
            rows.append([label, f"{value:.6g}", error, bounds, remarks])
        return rows

    def __repr__(self) -> str:
        return f"<Fit: {self.model!r}, {self._headline()}>"

    def __str__(self) -> str:
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = [
            "  ".join(map("{:{}{}}".format, row, "<>>><", widths)).rstrip()  # text, then numbers
            for row in rows
        ]
        return "\n".join([self._title(), self._headline(), "", *table, "", printable(self.message)])

    def _repr_html_(self) -> str:
        head, *body = ([escape(cell) for cell in row] for row in self._rows())
        rows = [f"<tr><th>{'</th><th>'.join(head)}</th></tr>"]
        rows += [f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in body]
        return (
            f"<div><b>{escape(self._title())}</b><br>{self._headline()}"
            f"<table>{''.join(rows)}</table>{escape(printable(self.message)).replace(chr(10), '<br>')}</div>"
        )
