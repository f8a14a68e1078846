"""`Fit`: the result of a calibration."""

import os
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from .._contracts import Book, Instrument
from .._display.tables import in_a_notebook
from .._models import M, Model
from .._quotes.report import headline, printable
from .parameters import labelled
from .result import Result
from .storage import read_fit, save_fit
from .vegas import vegas

if TYPE_CHECKING:
    import pandas


class Fit(Result[M]):
    """A calibrated model, and how far to trust it.

    `calibrate`, `calibrate_leverage` and `load_fit` return one.

    Parameters go by name, and the pieces of a `Piecewise` as "theta[0]", "theta[1]" and so on.
    Volatilities are fractions: 0.01 is one point.

    Attributes:
        model, market, quotes: The fitted model, and what it was fitted to.
        converged, message: Whether a minimum near the quotes was reached. The message says why
            not, and has any warnings.
        rmse: The root mean square of `residuals`, with no weights and no penalty.
        implied_volatility, residuals: For each quote, the model's volatility, and the model's
            minus the market's.
        standard_errors, bounds: For each parameter that was free. An error may be `inf`.
        on_bound, unidentified: The parameters on a bound, and those the quotes do not determine.
        grid: The grid that the residuals were priced on, or None for the closed form.
    """

    def vegas(self, option: Instrument | Book) -> np.ndarray:
        """A price's sensitivity to each quote's implied volatility, allowing for recalibration.

        Parameters that were fixed, or that are on a bound, do not move. In a fit of a leverage,
        only the leverage moves. A vega is per unit of volatility: divide by 100 for one point.

        The first call computes the fit's Jacobian with respect to the quotes. Later calls reuse it.

        Args:
            option: Any contract, or a `Book`. It is priced in the fit's market, on a default grid.

        Returns:
            An array with the options' axes first, and then one entry for each quote.

        Raises:
            ValueError: If the fit is not at a minimum, since it then has no such derivative.
        """
        return vegas(self, option)

    def to_frame(self) -> "pandas.DataFrame":
        """The quotes' pandas frame, with `model_volatility` and `residual` for each."""
        frame = self.quotes.to_frame()
        return frame.assign(model_volatility=self.implied_volatility, residual=self.residuals)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON that `load_fit` reads back exactly. A failure leaves an old file as it was."""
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
        message = escape(printable(self.message)).replace("\n", "<br>")
        return in_a_notebook(
            f"<b>{escape(self._title())}</b><br>{self._headline()}"
            f"<table>{''.join(rows)}</table>{message}"
        )


def load_fit(path: str | os.PathLike[str], *, model: type[Model] | None = None) -> Fit[Any]:
    """Read back exactly what `Fit.save` wrote, in this or any earlier release.

    Args:
        path: The file.
        model: For a fit of a `Model` of your own, its class, also if that lies beneath jumps or a
            leverage. A file holds no code, and loading it imports none.

    Raises:
        ValueError: For a damaged file, or one from a newer format.
    """
    if model is not None and not (isinstance(model, type) and issubclass(model, Model)):
        raise ValueError(f"model must be a subclass of Model or None, got {model!r}")
    return Fit(**vars(read_fit(path, model)))
