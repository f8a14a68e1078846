"""Starting parameters for a built-in model, from the at-the-money volatilities."""

import numpy as np

from .._models import BUILT_IN, Bates, BlackScholes, Garch, Model, ThreeHalves
from .._quotes import Quotes
from .loss import at_the_money


def first_guess(cls: type[Model], quotes: Quotes) -> Model:
    """A model with v0 and theta from the at-the-money variances of the first and last expiries.

    Its other parameters are typical of equities.
    """
    if cls not in BUILT_IN:
        names = ", ".join(each.__name__ for each in BUILT_IN)
        raise ValueError(
            f"start must be a model with its values, or one of the classes {names}; "
            f"got the class {cls.__name__}"
        )
    variance = at_the_money(quotes) ** 2
    v0, theta = variance[[np.argmin(quotes.maturity), np.argmax(quotes.maturity)]].tolist()
    level = (v0 + theta) / 2
    if cls is BlackScholes:
        return BlackScholes(level**0.5)
    kappa, xi = 2.0, 2.0  # the rate of reversion, and the variance's relative volatility
    if cls is ThreeHalves:
        kappa, xi = kappa / level, xi / level**0.5
    elif cls is not Garch:
        xi *= level**0.5
    values = {"v0": v0, "kappa": kappa, "theta": theta, "xi": xi, "rho": -0.5}
    if cls is Bates:
        values |= {"v0": 0.8 * v0, "theta": 0.8 * theta} | jumps_guess(quotes)
    return cls(**values)


def jumps_guess(quotes: Quotes) -> dict[str, float]:
    """A downward jump every two years on average, sized to give a fifth of the variance."""
    size = float(np.median(at_the_money(quotes))) * 0.2**0.5
    return {"intensity": 0.5, "jump_mean": -size, "jump_volatility": size}
