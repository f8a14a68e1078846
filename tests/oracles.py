"""Prices that owe nothing to the engine: Black and Scholes, a tree, quadrature and QuantLib."""

import numpy as np
import QuantLib as ql
from scipy.integrate import quad
from scipy.special import loggamma
from scipy.stats import norm
from scipy.stats import poisson as poisson

TODAY = ql.Date(1, 1, 2025)
ql.Settings.instance().evaluationDate = TODAY
SIGN = {"call": 1, "put": -1}


def date(years):
    return TODAY + round(360 * years)


def curve(rate):
    """A QuantLib curve, from a number or a `Curve`, on which a year has 360 days."""
    if isinstance(rate, float):
        return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual360()))
    dates, factors = [TODAY, *map(date, rate.times)], [1, *np.exp(-rate.times * rate.zero_rates)]
    return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, factors, ql.Actual360()))


def payoff(option):
    return ql.PlainVanillaPayoff(SIGN[option.kind], option.strike)


def heston(model, market):
    rates = curve(market.rate), curve(market.dividend_yield)
    parameters = model.v0, model.kappa, model.theta, model.xi, model.rho
    return ql.HestonModel(ql.HestonProcess(*rates, ql.makeQuoteHandle(market.spot), *parameters))


def quantlib_fd(model, market, option, grid, american=False):
    """QuantLib's finite differences on (steps, spots, variances), for one call or put."""
    expiry = date(option.maturity)
    exercise = ql.AmericanExercise(TODAY, expiry) if american else ql.EuropeanExercise(expiry)
    cash = market.dividends
    paid = [] if cash is None else zip(cash.amounts, map(date, cash.times), strict=True)
    dividends = [[ql.FixedDividend(*each) for each in paid]] if paid else []
    scheme = ql.FdmSchemeDesc.ModifiedCraigSneyd()
    contract = ql.VanillaOption(payoff(option), exercise)
    engine = ql.FdHestonVanillaEngine(heston(model, market), *dividends, *grid, 0, scheme)
    contract.setPricingEngine(engine)
    return contract.NPV()


def quantlib_levered(model, market, option, grid):
    """QuantLib's finite differences for a knock-out, under a leverage that is a function."""
    spots = np.geomspace(5, 2000, 1500)
    values = ql.Matrix(np.repeat(np.asarray(model.leverage(spots))[:, None], 2, axis=1).tolist())
    leverage = ql.FixedLocalVolSurface(TODAY, [0.001, 50.0], spots.tolist(), values, ql.Actual360())
    side = ql.Barrier.DownOut if option.upper is None else ql.Barrier.UpOut
    exercise = ql.EuropeanExercise(date(option.maturity))
    contract = ql.BarrierOption(
        side, option.lower or option.upper, 0, payoff(option.option), exercise
    )
    scheme = ql.FdmSchemeDesc.ModifiedCraigSneyd()
    contract.setPricingEngine(
        ql.FdHestonBarrierEngine(heston(model.model, market), *grid, 0, scheme, leverage)
    )
    return contract.NPV()


def black_scholes(kind, spot, strike, maturity, rate, volatility):
    sign, deviation = SIGN[kind], volatility * np.sqrt(maturity)
    spot, strike = np.maximum(spot, 1e-300), strike * np.exp(-rate * maturity)
    d = np.log(spot / strike) / deviation + deviation / 2
    return sign * (spot * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - deviation)))


def discounted_mean(value, spot, time, rate, volatility):
    """The price of `value(spot at time)` under Black and Scholes."""

    def integrand(z):
        growth = (rate - volatility**2 / 2) * time + volatility * np.sqrt(time) * z
        return value(spot * np.exp(growth)) * norm.pdf(z)

    return np.exp(-rate * time) * quad(integrand, -8, 8, points=range(-3, 4), epsabs=1e-6)[0]


def american_tree(kind, spot, strike, maturity, rate, dividend_yield, volatility, steps=4000):
    """The mean of two binomial trees of neighbouring depth, whose oscillations cancel."""
    values = []
    for n in (steps, steps + 1):
        k = maturity / n
        up = np.exp(volatility * np.sqrt(k))
        p = (np.exp((rate - dividend_yield) * k) - 1 / up) / (up - 1 / up)
        paid = np.maximum(SIGN[kind] * (spot * up ** np.arange(-n, n + 1) - strike), 0)
        value = paid[::2]
        for i in range(1, n + 1):
            held = np.exp(-rate * k) * (p * value[1:] + (1 - p) * value[:-1])
            value = np.maximum(held, paid[i:-i:2])
        values.append(value[0])
    return np.mean(values)


def three_halves_puts(model, strikes, maturity):
    """Carr and Sun's characteristic function in Lewis's integral, at spot 100 and no rates."""
    pull, xi = model.kappa * model.theta, model.xi
    z = 2 * pull / (xi**2 * model.v0 * np.expm1(pull * maturity))
    h = 0.08
    real = np.arange(0, 150 / np.sqrt(maturity), h)
    u = real - 0.5j
    b = 0.5 + (model.kappa - 1j * xi * model.rho * u) / xi**2
    a = np.sqrt(b**2 + (1j * u + u**2) / xi**2) - b
    c = 2 * (a + b) + 1
    term = kummer = np.ones_like(a)
    for n in range(int(3 * z) + 40):
        term = term * (c - a + n) / (c + n) * z / (n + 1)
        kummer = kummer + term
    weights = np.exp(loggamma(c - a) - loggamma(c) + a * np.log(z) - z) * kummer / (real**2 + 0.25)
    weights[0] /= 2
    integral = h * (np.exp(-1j * np.outer(np.log(strikes / 100), real)) @ weights).real
    return strikes - np.sqrt(100 * strikes) / np.pi * integral


def _black_scholes_process(spot, rate, dividend_yield, volatility):
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, ql.Actual360())
    rates = curve(float(dividend_yield)), curve(float(rate))
    return ql.BlackScholesMertonProcess(
        ql.makeQuoteHandle(spot), *rates, ql.BlackVolTermStructureHandle(surface)
    )


def american_fixed_point(kind, spot, strike, maturity, rate, dividend_yield, volatility):
    """Andersen, Lake and Offengenden's method, in QuantLib. The maturity is in whole days."""
    exercise = ql.AmericanExercise(TODAY, date(maturity))
    contract = ql.VanillaOption(ql.PlainVanillaPayoff(SIGN[kind], strike), exercise)
    process = _black_scholes_process(spot, rate, dividend_yield, volatility)
    contract.setPricingEngine(
        ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())
    )
    return contract.NPV()


def knock_out_formula(kind, spot, strike, barrier, maturity, rate, dividend_yield, volatility):
    """By the method of images, in logarithms so that a strong drift does not overflow it."""
    deviation, sign = volatility * np.sqrt(maturity), SIGN[kind]
    drift = (rate - dividend_yield - volatility**2 / 2) * maturity
    level, k = np.log(barrier / spot), np.log(strike / spot)
    low, high = (level, np.inf) if barrier < spot else (-np.inf, level)
    low, high = (max(low, k), high) if kind == "call" else (low, min(high, k))
    if low >= high:
        return 0.0

    def mass(mean, log_weight):
        ends = (np.array([low, high]) - mean) / deviation
        ends = -ends[::-1] if ends[0] > 0 else ends
        return np.diff(np.exp(log_weight + norm.logcdf(ends)))[0]

    def paid(mean, log_weight):
        shares = mass(mean + deviation**2, log_weight + mean + deviation**2 / 2)
        return sign * (spot * shares - strike * mass(mean, log_weight))

    image = paid(drift + 2 * level, 2 * drift * level / deviation**2)
    return np.exp(-rate * maturity) * (paid(drift, 0.0) - image)
