"""What each kind of event does to a basket.

- At the adjusted prices the level is unchanged, except by what a holder really loses: a dividend that is not
  reinvested, a fork that is not added, or an insolvency. An `adjustment` is meant to move the level.
- An event that arrives late finds the price already adjusted, and changes only the units.
- An impossible event raises `UnavailableError`, and the caller undoes what was begun.
"""

import datetime as dt
from collections.abc import Callable
from decimal import Decimal

from msgspec.structs import replace

from engine.basics.decimals import ONE, ZERO, rounded
from engine.basics.errors import UnavailableError
from engine.data.records import SPLITS, Event
from engine.index.basket import Basket
from engine.rules.calendar import DAY
from engine.rules.market_data import Quote
from engine.rules.returns import DIVIDENDS, OFFERS, offer_factor, split_factor


def _dividend(basket: Basket, event: Event) -> None:
    asset, returns, market = event.asset, basket.rules.returns, basket.market
    cum = _cum(basket, event)
    gross = market.amount(event.value or ZERO, asset, cum.currency, eve_of(basket, event))
    if gross >= cum.price:
        raise UnavailableError(
            f"The dividend is not below the previous close of {cum.price:.6g}. Check its amount and currency."
        )
    kept = returns.kept(event.kind)
    if returns.reinvest == "open":
        basket.multiply(asset, cum.price / (cum.price - gross * kept))
    elif basket.state.quotes[asset].date >= event.date:
        ex = market.quote(asset, event.date) or basket.state.quotes[asset]
        paid = market.amount(event.value or ZERO, asset, ex.currency, event.date)
        basket.multiply(asset, 1 + paid * kept / ex.price)
    elif kept:
        receivable = basket.state.receivable
        receivable[asset] = receivable.get(asset, ZERO) + (event.value or ZERO) * kept
    _go_ex(basket, event, cum.price - gross)


def _split(basket: Basket, event: Event) -> None:
    factor = split_factor(event.kind, event.value or ONE)
    basket.multiply(event.asset, factor)
    _go_ex(basket, event, basket.state.quotes[event.asset].price / factor)


def _offer(basket: Basket, event: Event) -> None:
    cum = _cum(basket, event)
    offer = basket.market.amount(event.price or ZERO, event.asset, cum.currency, eve_of(basket, event))
    factor = offer_factor(event.kind, event.value or ZERO, offer, cum.price)
    if factor is None:
        raise UnavailableError(
            f"It pays out more than the previous close of {cum.price:.6g}. Check its terms."
        )
    basket.multiply(event.asset, factor)
    _go_ex(basket, event, cum.price / factor)


def _spin_off(basket: Basket, event: Event) -> None:
    """Adds the child. Until it has a price it is worth nothing, and the parent keeps its own price."""
    state, parent, child, terms = basket.state, event.asset, event.other or "", event.value or ZERO
    quote, eve = state.quotes[parent], eve_of(basket, event)
    priced = state.quotes.get(child) or _entry_quote(basket, event, child)
    state.quotes[child] = priced = priced or Quote(ZERO, quote.currency, event.date - DAY)
    given_up = terms * basket.market.convert(priced.price, priced.currency, quote.currency, eve)
    if quote.date < event.date and given_up >= quote.price:
        raise UnavailableError(
            f"{child} would be worth more than the previous close of {quote.price:.6g}. "
            "Check the event's terms and price."
        )
    _receive(basket, parent, child, terms)
    _go_ex(basket, event, quote.price - given_up)


def _hard_fork(basket: Basket, event: Event) -> None:
    _spin_off(basket, event)
    if basket.rules.forks == "replace":
        _replace(basket, event)


def _merger(basket: Basket, event: Event) -> None:
    """Exchanges the target for the acquirer. Any gain or loss against the last price is spread pro rata."""
    acquirer, eve = event.other or "", eve_of(basket, event)
    if acquirer not in basket.units():
        _remove(basket, event)
        return
    state, level = basket.state, basket.level(eve, basket.state.quotes)
    owed = [basket.bucket_worth(bucket, eve) for bucket in state.buckets]
    _receive(basket, event.asset, acquirer, event.value or ZERO)
    _sell(basket, event.asset)
    if basket.laspeyres:
        basket.set_level(level, eve)
        return
    for bucket, worth in zip(state.buckets, owed, strict=True):
        if worth:
            _scale(basket, bucket, worth / basket.bucket_worth(bucket, eve))


def _remove(basket: Basket, event: Event) -> None:
    """Sells an asset at its last price, and spreads the proceeds over the others pro rata."""
    state, eve = basket.state, eve_of(basket, event)
    level, worth = basket.level(eve, state.quotes), basket.unit_worth(event.asset, eve)
    proceeds = [bucket.get(event.asset, ZERO) * worth for bucket in state.buckets]
    _sell(basket, event.asset)
    rest = dict(basket.units())
    rest_worth = basket.bucket_worth(rest, eve)
    if not rest_worth:
        raise UnavailableError("The index would hold nothing.")
    if basket.laspeyres:
        basket.set_level(level, eve)
        return
    for bucket, amount in zip(state.buckets, proceeds, strict=True):
        for asset, units in rest.items() if amount else ():
            bucket[asset] = basket.round_units(bucket.get(asset, ZERO) + units * amount / rest_worth)


def _insolvency(basket: Basket, event: Event) -> None:
    quote = basket.state.quotes[event.asset]
    price = basket.market.amount(event.price or ZERO, event.asset, quote.currency, eve_of(basket, event))
    basket.state.quotes[event.asset] = replace(quote, price=price)
    _remove(basket, event)


def _replace(basket: Basket, event: Event) -> None:
    """Replaces an asset by a newcomer, which takes over its weight."""
    old, new, eve = event.asset, event.other or "", eve_of(basket, event)
    price = _enter(basket, event, new)
    _receive(basket, old, new, basket.price(basket.state.quotes[old], eve) / price)
    _sell(basket, old)


def _add(basket: Basket, event: Event) -> None:
    """Adds an asset at the event's weight, or else at its whole supply (Laspeyres) or an equal share."""
    state, asset, eve = basket.state, event.asset, eve_of(basket, event)
    if asset in basket.units():
        raise UnavailableError(f"{asset} is a component already.")
    level, price = basket.level(eve, state.quotes), _enter(basket, event, asset)
    weight = event.value or ONE / (len(basket.units()) + 1)
    if basket.laspeyres:
        supply = None if event.value else basket.market.supply(asset, eve)
        if not event.value and not (supply and supply[1]):
            raise UnavailableError(
                f"{asset} has no supply or market cap; load one, or give a weight as the event's value."
            )
        amount = basket.bucket_worth(state.buckets[0], eve) * weight / (1 - weight)
        state.buckets[0][asset] = basket.round_units(supply[1] if supply else amount / price)
        basket.set_level(level, eve)
        return
    for bucket in state.buckets:
        amount = basket.bucket_worth(bucket, eve) * weight
        _scale(basket, bucket, 1 - weight)
        bucket[asset] = basket.round_units(amount / price)


def _adjust(basket: Basket, event: Event) -> None:
    basket.state.adjustment = event.value or ZERO


TREATMENTS: dict[str, Callable[[Basket, Event], None]] = {
    **dict.fromkeys(DIVIDENDS, _dividend),
    **dict.fromkeys(SPLITS, _split),
    **dict.fromkeys(OFFERS, _offer),
    **dict.fromkeys(("cash_merger", "delisting", "nationalisation", "removal"), _remove),
    "spin_off": _spin_off,
    "hard_fork": _hard_fork,
    "merger": _merger,
    "insolvency": _insolvency,
    "replacement": _replace,
    "addition": _add,
    "adjustment": _adjust,
}


def eve_of(basket: Basket, event: Event) -> dt.date:
    """Returns the day whose prices and exchange rates the event is applied at."""
    return max(event.date - DAY, basket.closed or dt.date.min, basket.state.rebalanced)


def _cum(basket: Basket, event: Event) -> Quote:
    """Returns the last price before the ex-date, adjusted for splits up to the ex-date."""
    quote, market = basket.state.quotes[event.asset], basket.market
    if quote.date < event.date:
        return quote
    earlier = market.quote(event.asset, event.date - DAY)
    if not earlier:
        raise basket.no_price([event.asset], f"before {event.date}")
    return replace(earlier, price=earlier.price / market.splits(event.asset, earlier.date, event.date))


def _go_ex(basket: Basket, event: Event, price: Decimal) -> None:
    """Records the ex-date, and replaces a stored price from before it by this adjusted one."""
    state, quote = basket.state, basket.state.quotes[event.asset]
    if quote.date < event.date:
        state.quotes[event.asset] = replace(quote, price=rounded(price, basket.rules.rounding.prices))
    state.ex_dates[event.asset] = max(event.date, state.ex_dates.get(event.asset, event.date))


def _entry_quote(basket: Basket, event: Event, asset: str) -> Quote | None:
    if event.price is not None:
        return Quote(event.price, basket.market.row_currency(asset, event.date), event.date - DAY)
    return basket.last_known(asset, eve_of(basket, event))


def _enter(basket: Basket, event: Event, asset: str) -> Decimal:
    quote = basket.state.quotes.get(asset) or _entry_quote(basket, event, asset)
    if not quote or not quote.price:
        raise UnavailableError(f"There is no price for {asset} before {event.date}; give one with the event.")
    basket.state.quotes[asset] = quote
    return basket.price(quote, eve_of(basket, event))


def _receive(basket: Basket, held: str, received: str, terms: Decimal) -> None:
    """Adds `terms` units of one asset for each unit of another. A newcomer inherits the cap factor."""
    factors = basket.state.cap_factors
    if received not in basket.units() and held in factors:
        factors[received] = factors[held]
    terms *= factors.get(held, ONE) / factors.get(received, ONE)
    for bucket in basket.state.buckets:
        if held in bucket:
            bucket[received] = basket.round_units(bucket.get(received, ZERO) + bucket[held] * terms)


def _sell(basket: Basket, asset: str) -> None:
    for bucket in basket.state.buckets:
        bucket.pop(asset, None)


def _scale(basket: Basket, bucket: dict[str, Decimal], factor: Decimal) -> None:
    for asset, units in bucket.items():
        bucket[asset] = basket.round_units(units * factor)
