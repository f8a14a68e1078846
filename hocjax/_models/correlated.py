"""`Correlated`: several assets, each with its own model."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._by_name import listed, named
from .._noun import AnyArray, Noun, Rule, float_dtype, is_traced, numpy_for, schedule, show
from .._types import Field, Numbers
from .base import Model


class Correlated(Noun):
    """Several assets whose spots are correlated, for `simulate` and `sample_paths`.

    Each asset keeps its own model. Its variance is linked to the other assets only through its own
    spot, and its jumps are independent of theirs.

    Args:
        models: Maps each asset's name to its model. Cash is discounted in the first one's market.
        correlation: Of the spots' Brownian motions. It is one number for every pair, or a matrix in
            the order of `models`. A pandas frame is read by its labels.

    >>> import hocjax as hj
    >>> Correlated({"A": hj.BlackScholes(0.2), "B": hj.BlackScholes(0.3)}, 0.6).models["B"]
    BlackScholes(volatility=0.3)
    """

    models: Mapping[str, Model]
    correlation: Field[Numbers]

    def _store_field(self, name: str, value: Any) -> None:
        if name == "models":
            self.__dict__[name] = named("Correlated: models", value, "models")
        else:
            super()._store_field(name, self._in_order(value) if hasattr(value, "loc") else value)

    def _in_order(self, frame: Any) -> Any:
        """The rows and columns of a pandas frame that have the assets' names."""
        names = list(self.models)
        for name in names:
            if name not in frame.index or name not in getattr(frame, "columns", ()):
                raise ValueError(f"Correlated: correlation has no row and column named {name!r}")
        return frame.loc[names, names]

    def _check_structure(self) -> None:
        for name, model in self.models.items():
            if not isinstance(model, Model):
                got = f"a {type(model).__name__}" if isinstance(model, Noun) else show(model)
                raise ValueError(
                    f"Correlated: the model of {name!r} must be one such as Heston(...), got {got}"
                )
        count = len(self.models)
        if np.shape(self.correlation) not in ((), (count, count)):
            raise ValueError(
                f"Correlated: correlation must be one number, or a {count} × {count} matrix for "
                f"{listed(self.models)}, got shape {np.shape(self.correlation)}"
            )

    def _matrix(self) -> AnyArray:
        """The symmetric matrix. A pair's two entries share the derivative by its correlation."""
        xp, count = numpy_for(self.correlation), len(self.models)
        given = xp.broadcast_to(self.correlation, (count, count))
        return xp.where(np.eye(count, dtype=bool), 1.0, (given + given.T) / 2)

    def _rules(self) -> Iterator[Rule]:
        given, xp = self.correlation, numpy_for(self.correlation)
        rounding = 1e-6 if float_dtype() == np.float32 else 1e-10
        yield schedule(Rule("correlation", given, abs(given) <= 1 + rounding, "between -1 and 1"))
        if np.ndim(given):
            matrix = xp.asarray(given)
            is_unit = xp.all(abs(xp.diagonal(matrix) - 1) <= rounding)
            yield Rule("correlation", given, is_unit, "a matrix with ones on its diagonal")
            yield schedule(
                Rule("correlation", given, abs(matrix - matrix.T) <= rounding, "symmetric")
            )
        least = xp.linalg.eigvalsh(self._matrix())[0]
        detail = "" if is_traced(least) else f" (its least eigenvalue is {least:.3g})"
        yield Rule("correlation", given, least >= -rounding, f"positive semi-definite{detail}")

    def _after(self, time: float) -> "Correlated":
        return Correlated({k: x._after(time) for k, x in self.models.items()}, self.correlation)
