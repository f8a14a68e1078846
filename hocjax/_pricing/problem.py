"""The checked arguments of a pricing call."""

from typing import NamedTuple

from .._contracts import Instrument
from .._contracts.position import Position
from .._history import seasoned
from .._lowering import with_functions_traced
from .._market import Market
from .._models import Correlated, Model, Piecewise
from .._noun import Noun, Rule, as_arrays, broadcast_shape, numpy_for, show
from .._pde.grid import Grid
from .._stage import is_traced, untraced
from .meshes import ENABLE_X64, LARGEST_IN_FLOAT32, default_grid, fits_precision, for_model


class Problem(NamedTuple):
    """The arguments of a pricing call, in years. Every number is an array of the working dtype."""

    model: Model
    market: Market
    option: Instrument
    grid: Grid

    def has_valid_options(self) -> bool:
        """Whether there are any options, and all the numbers are valid.

        An invalid number raises an error, except under `grad`, where it has to give NaN instead.
        """
        for noun in (plain := untraced(self))[:3]:
            try:
                noun._check()
            except ValueError:
                if not is_traced(self):
                    raise
                return False
        return 0 not in broadcast_shape(spot=plain.market.spot, **plain.option._arrays())

    def with_functions_traced(self) -> "Problem":
        model, option = self.model._with_functions_traced(), with_functions_traced(self.option)
        return self._replace(model=model, option=option)


def joint_rules(model: Model, option: Instrument) -> list[Rule]:
    """The conditions that involve both: a quanto's correlations must suit each value of `rho`."""
    quanto = option.quanto if isinstance(option, Position) else None
    if quanto is None or quanto.variance_correlation is None or model._dynamics().factors == 1:
        return []
    rho = model.rho.values if isinstance(model.rho, Piecewise) else model.rho
    xp = numpy_for(rho)
    return [quanto._fit_with(xp.min(rho)), quanto._fit_with(xp.max(rho))]


def pose(model: Model, market: Market, option: Instrument, grid: Grid | None) -> Problem:
    """Build a `Problem`, checking types and shapes. Values are not checked: they may be traced."""
    if isinstance(model, Correlated):
        raise ValueError("the PDE has one asset, so it cannot take a Correlated. Use simulate")
    for name, value, cls, example in (
        ("model", model, Model, "a model such as Heston(...)"),
        ("market", market, Market, "a Market(...)"),
        ("option", option, Instrument, "a contract such as European(...)"),
        ("grid", grid, Grid | None, "a Grid(...) or None"),
    ):
        if not isinstance(value, cls):
            got = type(value).__name__ if isinstance(value, Noun) else show(value)
            are_several = name == "option" and isinstance(value, list | tuple | dict)
            advice = ". For several contracts, pass Book({name: contract, ...})" * are_several
            raise ValueError(f"{name} must be {example}, got {got}{advice}")
    model._require_single()
    market._require_single()
    option._require_single()
    broadcast_shape(spot=market.spot, **option._arrays())
    market, option = seasoned(market, option)
    for rule in joint_rules(model, option):
        if rule.is_known_to_fail():
            raise ValueError(f"Quanto: {rule.name} must be {rule.allowed}, got {show(rule.value)}")
    if grid is None:
        grid = default_grid(model, market, option)
    elif not fits_precision(grid := for_model(grid, model)):
        raise ValueError(
            f"float32 cannot resolve {grid}: its limit is {LARGEST_IN_FLOAT32}. "
            f"Call {ENABLE_X64} first"
        )
    return as_arrays(Problem(model, market, option, grid))
