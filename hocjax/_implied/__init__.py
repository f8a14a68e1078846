"""`implied_volatility`, which inverts Black's formula (European) or the PDE price (American)."""

from jax import Array

from .._analytic.black import black_volatility
from .._analytic.guards import check, require_type
from .._contracts import American, European, Trade
from .._history import as_one_option
from .._market import Market
from .._noun import as_arrays, as_number, elementwise
from .._types import Numbers
from .american import american_volatility


def implied_volatility(
    price: Numbers, market: Market, option: European | American | Trade
) -> Array:
    """The constant volatility at which an option has this price.

    Price, spot, strike and maturity broadcast, and the result is differentiable in all its
    arguments. It is NaN where no volatility exists: at maturity 0, and for a price that is NaN or
    outside its no-arbitrage bounds. Deep in the money the time value is lost in rounding, so
    prefer the option that is out of the money.

    For a `European` it is Black's volatility, on the forward net of the cash dividends paid up to
    and on the maturity. A price of zero gives NaN. A positive price with no time value gives 0,
    with no finite derivative, if |ln(strike / forward)| < 0.12 √T. Further from the money it gives
    NaN, since a volatility as high as 1.5% would leave no measurable time value either.

    For an `American` it is the volatility at which `price` gives that price, cash dividends
    included, and it costs a few solves for each option. It is sought between 0.1% and 1000%.
    A price with no time value gives NaN, as every low enough volatility has that price.

    Args:
        price: The option's price today.
        market: The spot, the rates and any cash dividends.
        option: A `European` or an `American`, or a `Trade` of one.

    >>> print(f"{implied_volatility(7.9656, Market(100), European('call', 100, 1)):.4f}")
    0.2000
    """
    require_type("implied_volatility", "market", market, Market)
    contract = option.contract if isinstance(option, Trade) else option
    require_type("implied_volatility", "option", contract, European, American)
    price = as_number("implied_volatility: price", price)
    market._require_single()
    market, plain, size = as_one_option("implied_volatility", market, option)
    check(market, plain, price=price)
    price = price if size is None else elementwise("divide", price, size)
    invert = american_volatility if isinstance(plain, American) else black_volatility
    return invert(*as_arrays((price, market, plain)))
