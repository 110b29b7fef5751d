"""Corporate actions and extraordinary changes, applied at the open of their ex-date.

- Each event is applied once, wholly or not at all, at the previous close. One that cannot be is a notice.
- At the adjusted prices the level is unchanged, except by what a holder really loses: a dividend that is
  not reinvested, a fork that is not added, an insolvency. An `adjustment` moves it by design.
- An event that arrives late finds the price already ex, and changes only the units.
"""

import datetime as dt
from collections.abc import Callable
from decimal import Decimal

from msgspec.structs import replace

from engine.decimals import ONE, ZERO, rounded, shares
from engine.errors import UnavailableError
from engine.index.basket import Basket, no_price
from engine.records import Event
from engine.rules.calendar import DAY
from engine.rules.market import Quote
from engine.rules.returns import DIVIDENDS, OFFERS, SPLITS, offer_factor, split_factor

LATE = dt.timedelta(days=14)  # Older events are history that providers repeat, and are not looked at.

_ENDINGS = ("merger", "cash_merger", "delisting", "nationalisation", "insolvency")
_DISTRIBUTIONS = (*DIVIDENDS, *SPLITS, *OFFERS, "spin_off", "hard_fork")


def open_day(basket: Basket, day: dt.date) -> None:
    state = basket.state
    assert state.started
    for event in basket.market.events(max(state.started, state.opened - LATE), day):
        if event.key not in state.applied:
            _roll(basket, event.date)
            _attempt(basket, event)
            state.applied[event.key] = event.date
    _roll(basket, day)
    state.opened = day
    forget_old_events(basket)


def forget_old_events(basket: Basket) -> None:
    state = basket.state
    state.applied = {key: date for key, date in state.applied.items() if date >= state.opened - LATE}


def note_past_events(basket: Basket, day: dt.date) -> None:
    """At a start, earlier events are in the prices already; only who has left for good still matters."""
    for event in basket.market.events(dt.date.min, day):
        _note_successor(basket, event)
        if event.date == day:
            basket.state.applied[event.key] = day


def _roll(basket: Basket, day: dt.date) -> None:
    """Brings prices and dividends to the eve of `day`, over days on which the index was not calculated."""
    state = basket.state
    for asset in list(state.receivable):
        if (ex_date := state.ex_dates[asset]) < day:
            basket.refresh(ex_date, [asset])
            basket.reinvest(asset, ex_date)
    basket.refresh(day - DAY)


def _attempt(basket: Basket, event: Event) -> None:
    state = basket.state
    if event.asset in basket.units() or event.kind in ("addition", "adjustment"):
        before = replace(
            state,
            buckets=[dict(bucket) for bucket in state.buckets],
            **{
                name: dict(getattr(state, name))
                for name in ("quotes", "cap_factors", "receivable", "ex_dates")
            },
        )
        try:
            _apply(basket, event)
        except UnavailableError as error:
            for name in state.__struct_fields__:
                setattr(state, name, getattr(before, name))
            basket.note("event-refused", f"{event} was not applied. {error}")
            return
    elif event.index:
        basket.note("event-refused", f"{event} was not applied. {event.asset} is not a component.")
    _note_successor(basket, event)
    _amend_plans(basket, event)


def _apply(basket: Basket, event: Event) -> None:
    state, asset = basket.state, event.asset
    if missing := basket.units().keys() - state.quotes.keys():
        raise no_price(missing, f"before {event.date}")
    if event.kind == "hard_fork" and basket.rules.forks == "ignore":
        basket.note("event", f"{event} is left out: {event.other} is not added.")
        return
    if event.kind == "dividend" and not basket.rules.returns.kept(event.kind):
        if state.quotes[asset].date < event.date:
            _dividend(basket, event)  # Only a price that is carried forward is affected.
        return
    if event.kind in _DISTRIBUTIONS and event.date <= state.rebalanced:
        raise UnavailableError(f"It came after the units of {state.rebalanced} were set; correct that close.")
    if event.kind not in DIVIDENDS:
        for due in list(state.receivable):
            basket.reinvest(due, event.date)
    _TREATMENTS[event.kind](basket, event)
    basket.forget_sold()
    late = state.closed is not None and event.date <= state.closed
    ending = f" late: closes from {event.date} to {state.closed} are without it." if late else "."
    basket.note("late-event" if late else "event", f"{event} was applied{ending}")


def _dividend(basket: Basket, event: Event) -> None:
    asset, returns, market = event.asset, basket.rules.returns, basket.market
    cum = _cum(basket, event)
    gross = market.amount(event.value or ZERO, asset, cum.currency, _eve(basket, event))
    if gross >= cum.price:
        raise UnavailableError(f"It is not below the previous close of {cum.price:.6g}.")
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
    offer = basket.market.amount(event.price or ZERO, event.asset, cum.currency, _eve(basket, event))
    factor = offer_factor(event.kind, event.value or ZERO, offer, cum.price)
    if factor is None:
        raise UnavailableError(f"It pays out more than the previous close of {cum.price:.6g}.")
    basket.multiply(event.asset, factor)
    _go_ex(basket, event, cum.price / factor)


def _spin_off(basket: Basket, event: Event) -> None:
    """A child without a price is worth nothing until it has one, and the parent keeps its price so long."""
    state, parent, child, terms = basket.state, event.asset, event.other or "", event.value or ZERO
    quote, eve = state.quotes[parent], _eve(basket, event)
    priced = state.quotes.get(child) or _entry_quote(basket, event, child)
    state.quotes[child] = priced = priced or Quote(ZERO, quote.currency, event.date - DAY)
    given_up = terms * basket.market.convert(priced.price, priced.currency, quote.currency, eve)
    if quote.date < event.date and given_up >= quote.price:
        raise UnavailableError(f"{child} would be worth more than the previous close of {quote.price:.6g}.")
    _receive(basket, parent, child, terms)
    _go_ex(basket, event, quote.price - given_up)


def _hard_fork(basket: Basket, event: Event) -> None:
    _spin_off(basket, event)
    if basket.rules.forks == "replace":
        _replace(basket, event)


def _merger(basket: Basket, event: Event) -> None:
    """What the terms give more or less than the last price is spread pro rata, like a cash merger."""
    acquirer, eve = event.other or "", _eve(basket, event)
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
    state, eve = basket.state, _eve(basket, event)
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
    price = basket.market.amount(event.price or ZERO, event.asset, quote.currency, _eve(basket, event))
    basket.state.quotes[event.asset] = replace(quote, price=price)
    _remove(basket, event)


def _replace(basket: Basket, event: Event) -> None:
    """The newcomer takes over the weight."""
    old, new, eve = event.asset, event.other or "", _eve(basket, event)
    price = _enter(basket, event, new)
    _receive(basket, old, new, basket.price(basket.state.quotes[old], eve) / price)
    _sell(basket, old)


def _add(basket: Basket, event: Event) -> None:
    """At the given weight. Without one: at its whole supply (Laspeyres), or at an equal share."""
    state, asset, eve = basket.state, event.asset, _eve(basket, event)
    if asset in basket.units():
        raise UnavailableError(f"{asset} is a component already.")
    level, price = basket.level(eve, state.quotes), _enter(basket, event, asset)
    weight = event.value or ONE / (len(basket.units()) + 1)
    if basket.laspeyres:
        supply = None if event.value else basket.market.supply(asset, eve)
        if not event.value and not (supply and supply[1]):
            raise UnavailableError(
                f"{asset} has no supply or market cap; give one, or a weight as the value."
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


_TREATMENTS: dict[str, Callable[[Basket, Event], None]] = {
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


def _eve(basket: Basket, event: Event) -> dt.date:
    """The day whose prices and exchange rates the event is applied at."""
    return max(event.date - DAY, basket.state.closed or dt.date.min, basket.state.rebalanced)


def _cum(basket: Basket, event: Event) -> Quote:
    """The last price before the ex-date, per unit of the ex-date."""
    quote, market = basket.state.quotes[event.asset], basket.market
    if quote.date < event.date:
        return quote
    earlier = market.quote(event.asset, event.date - DAY)
    if not earlier:
        raise no_price([event.asset], f"before {event.date}")
    return replace(earlier, price=earlier.price / market.splits(event.asset, earlier.date, event.date))


def _go_ex(basket: Basket, event: Event, price: Decimal) -> None:
    state, quote = basket.state, basket.state.quotes[event.asset]
    if quote.date < event.date:
        state.quotes[event.asset] = replace(quote, price=rounded(price, basket.rules.rounding.prices))
    state.ex_dates[event.asset] = max(event.date, state.ex_dates.get(event.asset, event.date))


def _entry_quote(basket: Basket, event: Event, asset: str) -> Quote | None:
    if event.price is not None:
        return Quote(event.price, basket.market.row_currency(asset, event.date), event.date - DAY)
    return basket.last_known(asset, _eve(basket, event))


def _enter(basket: Basket, event: Event, asset: str) -> Decimal:
    quote = basket.state.quotes.get(asset) or _entry_quote(basket, event, asset)
    if not quote or not quote.price:
        raise UnavailableError(f"There is no price for {asset} before {event.date}; give one with the event.")
    basket.state.quotes[asset] = quote
    return basket.price(quote, _eve(basket, event))


def _receive(basket: Basket, held: str, received: str, terms: Decimal) -> None:
    """Adds `terms` units of one asset for each unit of another; a newcomer inherits the cap factor."""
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


def _successor(basket: Basket, event: Event) -> tuple[bool, str | None]:
    """Whether the asset leaves, and what takes its place."""
    if event.kind == "replacement" or (event.kind == "hard_fork" and basket.rules.forks == "replace"):
        return True, event.other
    return event.kind in _ENDINGS or event.kind == "removal", None


def _note_successor(basket: Basket, event: Event) -> None:
    """An asset that still trades may come back through the screens, but not by being named."""
    successors = basket.state.successors
    leaves, successor = _successor(basket, event)
    if event.kind == "addition":
        successors.pop(event.asset, None)
    elif leaves and (event.kind in _ENDINGS or event.kind == "hard_fork" or basket.rules.named_assets):
        successors.pop(successor or "", None)
        successors[event.asset] = successor


def _amend_plans(basket: Basket, event: Event) -> None:
    """An announced rebalance does not bring back what has left meanwhile."""
    state, old = basket.state, event.asset
    leaves, new = _successor(basket, event)
    for plan in state.plans:
        if not leaves or old not in plan.weights:
            continue
        weight, supply = plan.weights.pop(old), plan.supplies.pop(old, ZERO)
        amount, eve = supply * plan.cap_factors.pop(old, ONE), _eve(basket, event)
        if new and not basket.laspeyres:
            plan.weights[new] = plan.weights.get(new, ZERO) + weight
        elif new and (sold := basket.last_known(old, eve)) and (bought := state.quotes.get(new)):
            worth = amount * basket.price(sold, eve)
            units = worth / basket.price(bought, eve) / plan.cap_factors.setdefault(new, ONE)
            plan.weights[new] = plan.weights.get(new, ZERO) + weight
            plan.supplies[new] = plan.supplies.get(new, ZERO) + units
        plan.weights = shares(plan.weights)
    state.plans = [plan for plan in state.plans if plan.weights]
