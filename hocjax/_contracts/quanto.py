"""`Quanto`: a contract that pays in another currency than its asset's."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

from .._market import Curve, Market, summed
from .._noun import Noun, Number, Rule, as_number, finite, nonnegative, numpy_for, show
from .._time.timed import Dates
from .._types import Field, Numbers, default
from .base import Instrument
from .sheet import TermSheet

_BY_ASSET = ("fx_volatility", "correlation", "variance_correlation")


class Quanto(Instrument):
    """Pays the amounts of `option` in another currency, one for one. Its price is in that currency.

    The market stays the asset's own. The spot's drift falls by `correlation` × `fx_volatility` ×
    the spot's volatility. The variance's drift falls by `variance_correlation` × `fx_volatility` ×
    the variance's volatility.

    Args:
        option: Any contract, or a `Trade`.
        rate: The interest rate of the currency that is paid, as a decimal or a `Curve`.
        fx_volatility: The exchange rate's volatility. That rate is the price of one unit of the
            asset's currency, in the currency that is paid.
        correlation: Between the exchange rate and the spot.
        variance_correlation: Between the exchange rate and the variance. By default it is
            `rho` × `correlation`: they are then linked only through the spot. QuantLib's is 0.

    For a `Basket`, each of the last three may map the assets' names to numbers.

    >>> import hocjax as hj
    >>> call = Quanto(hj.European("call", 100, 1), rate=0.04, fx_volatility=0.1, correlation=-0.3)
    >>> print(f"{hj.price(hj.BlackScholes(0.2), hj.Market(100, rate=0.01), call):.3f}")
    8.514
    """

    option: Instrument
    _: dataclasses.KW_ONLY
    rate: Field[Numbers | Curve]
    fx_volatility: Field[Numbers | Mapping[str, Numbers]]
    correlation: Field[Numbers | Mapping[str, Numbers]]
    variance_correlation: Field[Numbers | Mapping[str, Numbers] | None] = default(None)

    _optional = ("variance_correlation",)
    _schedules = ("rate",)

    @property
    def maturity(self) -> Number:
        return self.option.maturity

    def _nouns_for(self, name: str) -> tuple[type, ...]:
        return {"option": (object,), "rate": (Curve,)}.get(name, ())

    def _store_field(self, name: str, value: object) -> None:
        if name in _BY_ASSET and isinstance(value, Mapping):
            self.__dict__[name] = {k: as_number(f"Quanto: {name}", x) for k, x in value.items()}
        else:
            super()._store_field(name, value)

    def _validate(self) -> None:
        """The option and the curve have checked their own dates."""
        Noun._validate(self)

    def _check_structure(self) -> None:
        option = self.option
        if not isinstance(option, Instrument):
            got = f"a {type(option).__name__}" if isinstance(option, Noun) else show(option)
            raise ValueError(f"Quanto: option must be a contract such as European(...), got {got}")
        if isinstance(getattr(option, "contract", option), Quanto):
            raise ValueError("Quanto: option must not be a Quanto itself")
        super()._check_structure()

    def _by_asset(self) -> Iterator[tuple[str, Any]]:
        """The terms that a `Basket` may give for each asset, if they are given."""
        return ((x, getattr(self, x)) for x in _BY_ASSET if getattr(self, x) is not None)

    def _arrays(self) -> dict[str, Number]:
        own = {name: x for name, x in self._by_asset() if not isinstance(x, Mapping)}
        inner = self.option._arrays() if self.option is not None else {}
        return {f"option.{name}" if name in own else name: x for name, x in inner.items()} | own

    def _rules(self) -> Iterator[Rule]:
        if not isinstance(self.rate, Curve):
            yield finite("rate", self.rate)
        elif not isinstance(self.rate.times, Dates):
            yield from self.rate._rules()
        for name, given in self._by_asset():
            for x in given.values() if isinstance(given, Mapping) else [given]:
                is_correlation = Rule(name, x, (x >= -1) & (x <= 1), "between -1 and 1")
                yield nonnegative(name, x) if name == "fx_volatility" else is_correlation

    def _fit_with(self, rho: Number) -> Rule:
        """Whether one correlation matrix can hold its two correlations and the model's `rho`."""
        numbers = rho, self.correlation, self.variance_correlation
        a, b, c = numpy_for(numbers).broadcast_arrays(*numbers)
        holds = (c - a * b) ** 2 <= (1 - a**2) * (1 - b**2) + 1e-12
        allowed = (
            "within √((1 − rho²)(1 − correlation²)) of rho × correlation, since no correlation "
            f"matrix holds it with rho={show(rho)} and correlation={show(self.correlation)}"
        )
        return Rule(
            "variance_correlation", self.variance_correlation, holds, allowed, other=numbers
        )

    def _require_single(self) -> None:
        rate = self.rate.zero_rates[..., 0] if isinstance(self.rate, Curve) else self.rate
        if getattr(rate, "ndim", 0):
            raise ValueError(
                f"Quanto: rate must be one number or one Curve, got {show(self.rate)}. "
                "For several use jax.vmap"
            )
        self.option._require_single()

    def _in_its_currency(self, market: Market) -> Market:
        """The same forwards, discounted at `rate`. The market must be in years."""
        dividend_yield = summed((1, market.dividend_yield), (1, self.rate), (-1, market.rate))
        return market._with(rate=self.rate, dividend_yield=dividend_yield)

    def _term_sheet(self) -> TermSheet:
        return self.option._term_sheet()

    def _is_dated(self) -> bool:
        """Whether the option is. The curve may have dates or years in either case."""
        return self.option is not None and self.option._is_dated()

    def _settled(self, spot: float) -> Instrument:
        return self._with(option=self.option._settled(spot))

    def _after(self, time: float) -> Instrument:
        rate = self.rate
        if isinstance(rate, Curve) and rate._is_dated():
            raise ValueError(
                "after: the Quanto's rate is a Curve with dates, whose zero rates run from the "
                "market's as_of. Give its times in years"
            )
        later = rate._after(time) if isinstance(rate, Curve) else rate
        return self._with(option=self.option._after(time), rate=later)
