"""Finds events that add or remove an asset on terms that the last prices contradict."""

import datetime as dt
from collections.abc import Mapping

from engine.basics.errors import UnavailableError
from engine.data.records import Event
from engine.rules.calendar import DAY
from engine.rules.checks.limits import Checks
from engine.rules.checks.suspicion import Suspicion, much_smaller, shown, size
from engine.rules.market_data import MarketData, Quote

_RECENT = 7 * DAY  # An older price says too little about what a new component is worth.


def odd_terms(
    market: MarketData, limits: Checks, event: Event, held: Mapping[str, Quote], eve: dt.date
) -> Suspicion | None:
    """Checks an event's terms against the last prices. `held` has those of the components before it."""
    try:
        if event.kind == "merger":
            return _odd_merger(market, limits, event, held, eve)
        return _odd_price(market, limits, event, held, eve)
    except UnavailableError:
        return None  # Applying the event reports the missing exchange rate.


def _odd_merger(
    market: MarketData, limits: Checks, event: Event, held: Mapping[str, Quote], eve: dt.date
) -> Suspicion | None:
    """Checks a merger's terms. The shares may be worth less than the target, as part is often cash."""
    target, acquirer, terms = held[event.asset], held.get(event.other or ""), event.value
    if not (acquirer and acquirer.price and target.price and terms):
        return None
    paid = terms * market.convert(acquirer.price, acquirer.currency, target.currency, eve)
    ratio = paid / target.price
    inverted = size(ratio) > limits.event_factor and much_smaller(ratio / terms**2, ratio)
    if not inverted and 1 / limits.price_factor <= ratio <= limits.event_factor:
        return None
    reason = (
        f"{event} gives units of {event.other} worth {shown(paid)} for each unit of {event.asset}, whose "
        "last price was "
        f"{shown(target.price)}.{' Its terms may be inverted.' if inverted else ''}"
    )
    return Suspicion("event", event.asset, event.date, reason, ratio)


def _odd_price(
    market: MarketData, limits: Checks, event: Event, held: Mapping[str, Quote], eve: dt.date
) -> Suspicion | None:
    """Checks the price that an event states. An insolvent asset may leave at any price below its last."""
    asset = event.other if event.kind == "replacement" else event.asset
    if event.kind == "insolvency":
        last = held.get(event.asset)
    elif event.kind in ("addition", "replacement") and asset and asset not in held:
        last = market.quote(asset, eve)
        last = (
            last
            if last and eve - last.date <= _RECENT and market.splits(asset, last.date, event.date) == 1
            else None
        )
    else:
        return None
    if not (asset and event.price and last and last.price):
        return None
    ratio = market.amount(event.price, asset, last.currency, eve) / last.price
    if (ratio if event.kind == "insolvency" else size(ratio)) <= limits.event_factor:
        return None
    reason = f"{event} prices {asset} at {shown(event.price)}, but its last price was {shown(last.price)}."
    return Suspicion("event", event.asset, event.date, reason, ratio)
