"""Independent checks of dated trades: QuantLib's prices, and a note followed through its life."""

import dataclasses
import itertools

import desk
import numpy as np
import QuantLib as ql
from desk import END, MODEL, MONTHS, RATE, START, YIELD, market_on
from scipy.stats import norm

import hocjax as hj
from hocjax._history import ledger

BOOKED = {"start": START, "settlement": 2, "calendar": "NYSE"}
VOLATILITY = 0.2
CONSTANT = hj.Heston(VOLATILITY**2, 1, VOLATILITY**2, 0, 0)


def _date(date):
    return ql.DateParser.parseISO(str(date))


def _paid():
    return ql.UnitedStates(ql.UnitedStates.NYSE).advance(_date(END), 2, ql.Days)


def _valued(market, contract, engine_for):
    """The price and the rate curve. `engine_for` takes the two curves and the spot."""
    today, settings = _date(market.as_of), ql.Settings.instance()
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, each, ql.Actual365Fixed()))
        for each in (RATE, YIELD)
    ]
    before, settings.evaluationDate = settings.evaluationDate, today
    try:
        contract.setPricingEngine(engine_for(*curves, ql.makeQuoteHandle(market.spot)))
        return contract.NPV(), curves[0]
    finally:
        settings.evaluationDate = before


def _heston(*market):
    return ql.HestonProcess(*market, MODEL.v0, MODEL.kappa, MODEL.theta, MODEL.xi, MODEL.rho)


def _black(rate, dividends, spot):
    flat = ql.BlackConstantVol(
        rate.referenceDate(), ql.NullCalendar(), VOLATILITY, rate.dayCounter()
    )
    return ql.BlackScholesMertonProcess(spot, dividends, rate, ql.BlackVolTermStructureHandle(flat))


def asian(market, average):
    """A model, a trade, and QuantLib's price. To QuantLib, it expires on its payment date."""
    past = [market.fixings[date] for date in MONTHS if date < market.as_of]
    is_geometric = average == "geometric"
    contract = ql.DiscreteAveragingAsianOption(
        ql.Average.Geometric if is_geometric else ql.Average.Arithmetic,
        float(np.prod(past) if is_geometric else np.sum(past)),
        len(past),
        [_date(date) for date in MONTHS[len(past) :]],
        ql.PlainVanillaPayoff(ql.Option.Call, 100),
        ql.EuropeanExercise(_paid()),
    )

    def engine(*terms):
        if is_geometric:
            return ql.AnalyticDiscreteGeometricAveragePriceAsianEngine(_black(*terms))
        return ql.ChoiAsianEngine(_black(*terms))

    trade = hj.Trade(hj.Asian("call", 100, MONTHS, average=average), **BOOKED)
    return CONSTANT, trade, _valued(market, contract, engine)[0]


def barrier(market, knock, grid=None):
    """Under Heston on QuantLib's `grid`, or else in closed form. It has no delay of its own."""
    put = ql.PlainVanillaPayoff(ql.Option.Put, 100), ql.EuropeanExercise(_date(END))
    is_touched = min(x for date, x in market.fixings.items() if date >= START) <= 85
    side = ql.Barrier.DownIn if knock == "in" else ql.Barrier.DownOut
    contract = ql.VanillaOption(*put) if is_touched else ql.BarrierOption(side, 85, 0, *put)

    def engine(*terms):
        if grid is None:
            cls = ql.AnalyticEuropeanEngine if is_touched else ql.AnalyticBarrierEngine
            return cls(_black(*terms))
        model = ql.HestonModel(_heston(*terms))
        if is_touched:
            return ql.AnalyticHestonEngine(model)
        return ql.FdHestonBarrierEngine(model, *grid, 0, ql.FdmSchemeDesc.ModifiedCraigSneyd())

    value, curve = _valued(market, contract, engine)
    value *= curve.discount(_paid()) / curve.discount(_date(END))
    trade = hj.Trade(hj.Barrier(hj.European("put", 100, END), 85, knock=knock), **BOOKED)
    return MODEL if grid else CONSTANT, trade, 0.0 if is_touched and knock == "out" else value


def daily_jumps(trade, history, days, grid):
    """For each day, two amounts that are zero if only the spot and the terms move a trade's value.

    Overnight, the value must be the cash paid plus the discounted mean of the next day's, over a
    lognormal move. At the close, taking the spot as the day's fixing must change nothing.
    """
    edges = np.linspace(-6, 6, 2001)
    moves, chances = (edges[1:] + edges[:-1]) / 2, np.diff(norm.cdf(edges))

    def value(market):
        return np.asarray(hj.price(CONSTANT, market, trade, grid=grid))

    for yesterday, today in itertools.pairwise(days):
        before, opened = market_on(yesterday, history, True), market_on(today, history)
        time = float(desk.years(today, yesterday))
        deviation = VOLATILITY * time**0.5
        spots = before.forward(time) * np.exp(deviation * moves - deviation**2 / 2)
        mean = chances @ value(dataclasses.replace(opened, spot=spots)) / chances.sum()
        cash = ledger(trade, opened, before.as_of).cash
        overnight = cash + float(before.discount(time)) * mean - value(before)
        yield float(overnight), float(value(market_on(today, history, True)) - value(opened))
