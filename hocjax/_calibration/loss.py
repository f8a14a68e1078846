"""What a fit minimises: weighted squared errors of implied volatility, and a Feller penalty."""

from types import ModuleType
from typing import NamedTuple, Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._analytic.black import black_deviation, black_vega
from .._analytic.fourier import fourier_price, has_closed_form
from .._contracts import American, European
from .._market import Market
from .._models import Bates, Heston, Model
from .._noun import AnyArray, Noun, as_number, float_dtype, is_traced, show
from .._pde.grid import Grid
from .._pricing.meshes import ENABLE_X64
from .._pricing.verbs import price
from .._quotes import Quotes
from .._quotes import black as numpy_black
from .._stage import stage
from .._time.same import is_by
from .._types import Numbers

# A grid's error in a price is proportional to the expiry's standard deviation σ√T. A time value
# below this multiple of σ√T, about 4.4 deviations from the money, is lost in that error.
_RESOLUTION = 1e-6
_FULLEST = 0.999  # above this share of its upper bound, a time value hardly determines a volatility

Values = TypeVar("Values", Array, np.ndarray)


class Options(NamedTuple):
    """The quoted contracts, and what normalises their prices: undiscounted, per unit of forward."""

    strike: np.ndarray
    maturity: np.ndarray
    is_call: np.ndarray
    unit: np.ndarray  # the discounted forward, in money
    moneyness: np.ndarray  # the strike over the forward
    floor: np.ndarray  # the smallest normalised time value that is inverted exactly
    # Set if prices are not homogeneous in spot and strike: with cash dividends or a leverage.
    market: Market | None = None

    @classmethod
    def of(cls, quotes: Quotes, model: Model) -> Self:
        moneyness = quotes.strike / quotes.forward
        floor = _RESOLUTION * at_the_money(quotes) * np.sqrt(quotes.maturity)
        floor = np.minimum(floor, moneyness / 100)
        unit = quotes.discount * quotes.forward
        cash_matters = quotes.exercise == "european" and pays_cash(quotes)
        market = quotes.market if cash_matters or model._dynamics().leverages else None
        return cls(quotes.strike, quotes.maturity, quotes.is_call, unit, moneyness, floor, market)

    def take(self, indices: np.ndarray) -> Self:
        return self._replace(**{name: getattr(self, name)[indices] for name in self._fields[:-1]})


def pays_cash(quotes: Quotes) -> bool:
    """Whether a cash dividend falls within the life of any quote."""
    cash = quotes.market.dividends
    return cash is not None and bool(np.any(is_by(cash.times, quotes.maturity.max())))


def at_the_money(quotes: Quotes) -> np.ndarray:
    """For each quote, the volatility of the one nearest the forward at its expiry."""
    order = np.lexsort((abs(np.log(quotes.strike / quotes.forward)), quotes.maturity))
    nearest = order[np.searchsorted(quotes.maturity[order], quotes.maturity)]
    return quotes.implied_volatility[nearest]


def continued_volatility(
    time_value: Values, options: Options, xp: ModuleType
) -> tuple[Values, Values]:
    """Black's volatility of a normalised time value, and the vega there.

    Below the floor and near the upper bound, where the inversion is ill-conditioned, the volatility
    is extrapolated linearly in the price. So it is finite, increasing and smooth for every price,
    zero included.
    """
    moneyness, root = options.moneyness, xp.sqrt(options.maturity)
    with np.errstate(all="ignore"):
        inside = xp.clip(time_value, options.floor, _FULLEST * xp.minimum(moneyness, 1))
        deviation = black_deviation(inside, 1.0, moneyness, moneyness >= 1, xp)
        slope = black_vega(1.0, moneyness, deviation, xp)
        return (deviation + (time_value - inside) / slope) / root, slope * root


@stage()
def _traced_volatility(time_value: Array, options: Options) -> Array:
    return continued_volatility(time_value, options, jnp)[0]


def _volatility(time_value: AnyArray, options: Options) -> AnyArray:
    if is_traced(time_value):
        return _traced_volatility(time_value, options._replace(market=None))
    return continued_volatility(np.asarray(time_value), options, np)[0]


def intrinsic(options: Options, kind: str) -> np.ndarray:
    """The intrinsic value on the forward, per unit of forward."""
    gain = 1 - options.moneyness if kind == "call" else options.moneyness - 1
    return (gain + abs(gain)) / 2


def european_volatility(model: Model, options: Options, grid: Grid | None) -> AnyArray:
    """The model's implied volatilities. By put–call parity, puts give those of the calls too.

    Where prices are homogeneous in spot and strike, they are computed on a forward of 1 with zero
    rates. Cash dividends or a leverage need the real market.
    """
    if options.market is None:
        on_unit_forward = European("put", options.moneyness, options.maturity)
        puts = price(model, Market(1.0), on_unit_forward, grid=grid)
    else:
        in_money = European("put", options.strike, options.maturity)
        puts = price(model, options.market, in_money, grid=grid) / options.unit
    return _volatility(puts - intrinsic(options, "put"), options)


def fourier_volatility(model: Model, options: Options) -> AnyArray:
    puts = fourier_price(
        cast(Heston, model), Market(1.0), European("put", options.moneyness, options.maturity)
    )
    return _volatility(puts - intrinsic(options, "put"), options)


def american_volatility(
    model: Model, market: Market, kind: str, options: Options, grid: Grid | None
) -> AnyArray:
    """Black's volatility of the American price, which is how the quotes state theirs."""
    prices = price(model, market, American(kind, options.strike, options.maturity), grid=grid)
    return _volatility(prices / options.unit - intrinsic(options, kind), options)


def lowest_volatility(options: Options) -> np.ndarray:
    """The volatility of the time-value floor, below which `continued_volatility` extrapolates."""
    side = np.where(options.moneyness >= 1, 1.0, -1.0)
    deviation = numpy_black.black_deviation(side, side**2, options.moneyness, options.floor)
    return deviation / np.sqrt(options.maturity)


def target_volatility(quoted: np.ndarray, options: Options) -> np.ndarray:
    """The quoted volatilities, extrapolated as the model's are, so an exact fit has no residual."""
    root, moneyness = np.sqrt(options.maturity), options.moneyness
    side = np.where(moneyness >= 1, 1.0, -1.0)
    value = numpy_black.black_price(side, side**2, moneyness, quoted * root)
    inside = (value >= options.floor) & (value <= _FULLEST * np.minimum(moneyness, 1))
    return quoted if inside.all() else np.where(inside, quoted, _volatility(value, options))


def feller_gaps(model: Model) -> Array:
    """The violation of Feller's condition, max(ξ² − 2κθ, 0), today and after each break.

    They are divided by the root of their number, so that their sum of squares is the mean square.
    """
    times = jnp.concatenate([jnp.zeros(1), *model._breaks()])

    def gap(time: Array) -> Array:
        now = cast("Heston | Bates", model._innermost()._at(time))
        return jnp.maximum(now.xi**2 - 2 * now.kappa * now.theta, 0)

    return jax.vmap(gap)(times) / float(np.sqrt(len(times)))


def spreads(quotes: Quotes) -> np.ndarray:
    """Each bid–ask spread in volatility, as the price spread over vega. NaN if it is not quoted."""
    root = np.sqrt(quotes.maturity)
    vega = root * black_vega(quotes.forward, quotes.strike, quotes.implied_volatility * root, np)
    return (quotes.ask - quotes.bid) / (quotes.discount * np.maximum(vega, 1e-300))


def _spread_weights(quotes: Quotes) -> np.ndarray:
    width = spreads(quotes)
    if np.isnan(width).any():
        raise ValueError('weights="spread" needs a bid and an ask for every quote, got none')
    if not np.any(width > 0):
        raise ValueError('weights="spread" needs asks above their bids, got them all equal')
    # Without a floor, a quote whose bid equals its ask would take all the weight.
    return np.maximum(width, np.median(width[width > 0]) / 10) ** -2


def weights_of(quotes: Quotes, weights: Numbers | str | None) -> np.ndarray:
    """The checked weight of each quote, scaled so that the positive ones have a mean of 1."""
    allowed = f'None, "spread" or {len(quotes)} numbers, one for each quote'
    if isinstance(weights, str):
        if weights != "spread":
            raise ValueError(f"weights must be {allowed}, got {weights!r}")
        weights = _spread_weights(quotes)
    if is_traced(weights):
        raise ValueError("weights must be concrete: close over them, as over the quotes")
    each = np.ones(len(quotes)) if weights is None else np.asarray(as_number("weights", weights))
    if each.shape != (len(quotes),):
        raise ValueError(f"weights must be {allowed}, got shape {each.shape}")
    if not (np.all((each >= 0) & (each < np.inf)) and each.any()):
        raise ValueError(f"weights must be finite, zero or more and not all zero, got {show(each)}")
    each = each / each.max()
    return each / each[each > 0].mean()


def require_quotes(quotes: Quotes) -> None:
    if not isinstance(quotes, Quotes):
        got = quotes if isinstance(quotes, type) else type(quotes)
        raise ValueError(
            f"quotes must be Quotes, as read_quotes returns, and come after the model; "
            f"got {got.__name__}"
        )
    if not len(quotes):
        raise ValueError("quotes must hold at least one quote, got none")


def check(model: Model, quotes: Quotes, feller: float, method: str, grid: Grid | None) -> None:
    """Raise a `ValueError` for arguments that `calibrate` and `calibration_loss` do not support."""
    name = type(model).__name__
    if float_dtype() != np.float64:
        raise ValueError(f"float32 cannot resolve a smile's wings. Call {ENABLE_X64} first")
    model._require_single()
    if not isinstance(grid, Grid | None):
        raise ValueError(f"grid must be a Grid(...) or None, got {grid!r}")
    strength = as_number("feller", feller)
    if not isinstance(strength, float) or not 0 <= strength < np.inf:
        raise ValueError(f"feller must be one concrete number, zero or more, got {feller!r}")
    if strength and not isinstance(model._innermost(), Heston | Bates):
        raise ValueError(f"feller must be 0 for {name}, got {feller!r}: the condition is Heston's")
    if not isinstance(method, str) or method not in ("pde", "fourier"):
        raise ValueError(f'method must be "pde" or "fourier", got {method!r}')
    if method == "fourier":
        if not has_closed_form(model):
            raise ValueError(f'method="fourier" is for Heston alone or with jumps, got {name}')
        if quotes.exercise != "european":
            raise ValueError('method="fourier" is for European quotes alone, got American ones')
        if pays_cash(quotes):
            raise ValueError(
                'method="fourier" has no cash dividends. Use method="pde", or read the quotes '
                "without dividends=..., so that their forwards take them in"
            )
        if grid is not None:
            raise ValueError(f'grid must be None with method="fourier", got {grid}')


def calibration_loss(
    model: Model,
    quotes: Quotes,
    *,
    weights: Numbers | str | None = None,
    feller: float = 0.0,
    method: str = "pde",
    grid: Grid | None = None,
) -> Array:
    """What `calibrate` minimises, as a pure function of the model, for your own optimiser.

    It is the weighted mean of the squared errors in implied volatility, plus `feller` times
    max(ξ² − 2κθ, 0)². Under `jit`, `grad` and `vmap`, close over all but the model. There a bad
    model or a failed solve gives NaN.

    Args:
        model: The model whose loss is wanted. Its parameters may be traced.
        quotes, weights, feller, method, grid: As for `calibrate`.
    """
    if not isinstance(model, Model):
        got = type(model).__name__ if isinstance(model, Noun | Quotes) else show(model)
        raise ValueError(f"model must be a model such as Heston(...), got {got}")
    require_quotes(quotes)
    check(model, quotes, feller, method, grid)
    options, each = Options.of(quotes, model), weights_of(quotes, weights)
    target = target_volatility(quotes.implied_volatility, options)

    def squares(chosen: np.ndarray, kind: str = "") -> Array:
        some = options.take(chosen)
        if kind:
            volatility = american_volatility(model, quotes.market, kind, some, grid)
        elif method == "fourier":
            volatility = fourier_volatility(model, some)
        else:
            volatility = european_volatility(model, some, grid)
        return jnp.sum(each[chosen] * (volatility - target[chosen]) ** 2)

    counted = each > 0
    if quotes.exercise == "american":
        kinds = np.unique(quotes.kind[counted]).tolist()
        parts = [squares(counted & (quotes.kind == kind), kind) for kind in kinds]
    else:
        parts = [squares(counted)]
    loss = jnp.sum(jnp.stack(parts)) / int(counted.sum())
    return loss + float(feller) * jnp.sum(feller_gaps(model) ** 2) if feller else loss
