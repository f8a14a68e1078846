"""A market and a trade as the engines take them: in years from today, with the past written in."""

from collections.abc import Iterator

import jax
import numpy as np

from .._contracts import Book, Instrument, Quanto, Share, Trade
from .._contracts.basket import basket_of
from .._contracts.linear import Cash
from .._contracts.position import Position
from .._contracts.sheet import Condition, where
from .._display.faults import of_trades
from .._market import Market
from .._noun import Number, broadcast_shape, elementwise, is_traced, numpy_for
from .life import Life, life_of


def seasoned(market: Market, option: Instrument) -> tuple[Market, Instrument]:
    """The same problem with no dates, no history and no `Trade`. One with none is unchanged."""
    return market._undated(), _standing(market, option)


def require_one_underlying(book: Book) -> None:
    named = {as_trade(x).underlying: name for name, (_, x) in book.items()}
    if len(underlyings := [each for each in named if each is not None]) > 1:
        first, second = (f"{named[each]!r} is on {each!r}" for each in underlyings[:2])
        raise ValueError(
            f"a book is priced in one market, but trade {first} and trade {second}. Give each "
            "underlying a book of its own, or give risk a fit for each"
        )


def seasoned_book(market: Market, book: Book) -> tuple[Market, Book]:
    """Like `seasoned`. One error names the trades that are refused."""
    require_one_underlying(book)
    trades, faults = [], []
    for name, (quantity, option) in book.items():
        try:
            trades.append((quantity, _standing(market, option)))
        except ValueError as error:
            faults.append((repr(name), error))
    if faults:
        raise ValueError(of_trades(faults))
    return market._undated(), Book.tree_unflatten(tuple(book), trades)


def as_one_option(
    verb: str, market: Market, option: Instrument
) -> tuple[Market, Instrument, Number | None]:
    """For a formula that takes a plain call or put: its market, and any factor on its price."""
    if quanto_of(option):
        raise ValueError(f"{verb} does not take a Quanto, whose forward depends on the model")
    name, (market, standing) = type(as_trade(option).contract).__name__, seasoned(market, option)
    size = None
    if isinstance(standing, Position):
        discounting = standing._discounting(market)
        size = standing._size(standing, market, discounting)
        market, standing = discounting, standing.option
    if isinstance(standing, Cash):
        raise ValueError(f"{verb}: the {name} has expired. For what it has yet to pay, use price")
    return market, standing, size


def as_trade(option: Instrument) -> Trade:
    """The contract with its booking, and without any `Quanto` around either."""
    option = option.option if isinstance(option, Quanto) else option
    if not isinstance(option, Trade):
        return Trade._unchecked(option, None, None, 0, None, 0.0)
    inner = option.contract
    return option._with(contract=inner.option) if isinstance(inner, Quanto) else option


def quanto_of(option: Instrument) -> Quanto | None:
    inner = option.contract if isinstance(option, Trade) else option
    return inner if isinstance(inner, Quanto) else None


def _standing(market: Market, option: Instrument) -> Instrument:
    if basket_of(option):
        raise ValueError("a Basket is written on several assets, and the PDE has one. Use simulate")
    standing, quanto = _in_own_currency(market, as_trade(option)), quanto_of(option)
    if quanto is None:
        return standing
    try:  # a market checks its curve's dates against its own
        rate = Market(1.0, quanto.rate, as_of=market.as_of)._undated().rate
    except ValueError as error:
        raise ValueError(str(error).replace("Market:", "Quanto:")) from None
    return as_position(standing)._with(quanto=quanto._with(option=None, rate=rate))


def as_position(standing: Instrument) -> Position:
    return standing if isinstance(standing, Position) else _part(standing)


def _in_own_currency(market: Market, trade: Trade) -> Instrument:
    contract = trade.contract
    if isinstance(contract, Share | Position):
        return contract
    if not (contract._is_dated() or trade.start or market.fixings):
        return _in_one_position(trade, [_part(contract)])
    if market.as_of is None:
        raise ValueError(
            f"{type(contract).__name__}: it has dates, so the market needs today's, as in "
            'Market(..., as_of="2026-03-04"). after keeps that only over a whole number of days'
        )
    contract._require_single()
    zeros = np.zeros(broadcast_shape(**contract._arrays()))
    with jax.ensure_compile_time_eval():  # so that a user's concrete terms stay concrete under jit
        life = life_of(trade, market)
        alive, owed = ([*_alive(life)], [*_owed(life)]) if life else ([], [])
    first, *others = alive + owed or [_part(Cash(zeros, 0.0))]
    weight = elementwise("add", first.weight, zeros)
    first = first._with(weight=where(life.is_sound, weight, np.nan) if life else weight)
    by_date = life.settlement.by_date(life.sheet) if life and alive else ()
    return _in_one_position(trade, [first, *others], *by_date)


def _part(
    option: Instrument, weight: Number = 1.0, lag: Number | None = None, is_padded: bool = False
) -> Position:
    return Position._unchecked(option, weight, lag, None, is_padded, None, None, None, None)


def _in_one_position(
    trade: Trade,
    parts: list[Position],
    fixed_on: np.ndarray | None = None,
    paid_on: np.ndarray | None = None,
) -> Instrument:
    """The sum of the parts. If that is simply a contract, the contract."""
    first, others = parts[0], None
    has_spread = is_traced(trade.spread) or trade.spread != 0
    is_whole = not is_traced(first.weight) and np.all(first.weight == 1)
    if is_whole and len(parts) == 1 and not (has_spread or first.is_padded) and first.lag is None:
        shape = np.shape(first.weight)
        if not shape or shape == broadcast_shape(**first.option._arrays()):
            return first.option
    for part in reversed(parts[1:]):
        others = part._with(others=others)
    spread = trade.spread if has_spread else None
    return first._with(others=others, spread=spread, fixed_on=fixed_on, paid_on=paid_on)


def _may_hold(condition: Condition) -> bool:
    return is_traced(condition) or bool(np.any(condition))


def _alive(life: Life) -> Iterator[Position]:
    """What is left of the contract if its barrier has not been touched, and if it has."""
    contract, sheet, replay = life.contract, life.sheet, life.replay
    if life.passed == sheet.times.shape[-1]:
        return
    for touched in (False, True)[: 2 if sheet.knock and not sheet.knock.ends else 1]:
        applies = elementwise(
            "logical_and", replay.ended == np.inf, (life.replay.touch < np.inf) == touched
        )
        if not _may_hold(applies):
            continue
        rest = contract
        if life.is_dated or touched:
            spots = (
                life.record.needed(sheet.times[..., : life.passed]) if life.passed else np.zeros(0)
            )
            rest = contract._rest(
                life.past._replace(spots=spots, state=replay.state, touched=touched)
            )
        weight, lag = where(applies, 1.0, 0.0), None
        if life.settlement.days:
            maturity = sheet.times[..., -1]
            lag = life.settlement.paid_at(maturity) - maturity
        padded = rest._padded_like(contract) if life.is_dated else rest
        if padded is not rest:
            weight = where(_holds_where_traced(rest), weight, np.nan)
        yield _part(padded, weight, lag, padded is not rest)


def _holds_where_traced(contract: Instrument) -> Condition:
    """Whether the rules hold that could not be checked when it was built."""
    valid: Condition = True
    for rule in contract._rules() if is_traced(contract) else ():
        holds = rule.holds if rule.elementwise else numpy_for(rule.holds).all(rule.holds)
        valid = elementwise("logical_and", valid, holds)
    return valid


def _owed(life: Life) -> Iterator[Position]:
    """The amounts that are fixed and not yet paid. One that is paid today counts."""
    earliest, lag = life.settlement.earliest_unpaid(), 0.0 if life.settlement.days else None
    for time, amount in life.replay.payments:
        if not _may_hold(is_unpaid := time >= earliest):
            continue
        amount = where(is_unpaid, amount, 0.0)
        if is_traced(amount) or amount.any():
            paid = life.settlement.paid_at(where(is_unpaid, time, 0.0))
            yield _part(Cash._unchecked(amount, paid), lag=lag)
