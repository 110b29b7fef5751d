"""Checks the data that sets units, where checking each component's daily price is not enough."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Collection

from msgspec.structs import replace

from engine.basics.decimals import ZERO
from engine.data.doubts import MINOR_WEIGHT
from engine.data.records import Event
from engine.definition.needs import needs
from engine.index.basket import Basket, Quotes, Weights
from engine.index.state import Plan
from engine.index.treatments import eve_of
from engine.rules.calendar import DAY
from engine.rules.checks.events import doubted_events
from engine.rules.checks.membership_events import odd_terms
from engine.rules.checks.prices import jumps, recent_jumps
from engine.rules.checks.supplies import odd_supply
from engine.rules.checks.suspicion import Suspicion, size

_ROWS = 60  # How many rows back to look for the wrong price that a jump returns from.


def jumps_since_review(
    basket: Basket, plan: Plan, weights: Weights, traded: Collection[str], day: dt.date
) -> list[Suspicion]:
    """Returns the price jumps between a review's data and its rebalance on `day`, which gave `weights`.

    Any jump moves the weight of units that were fixed at the review, even a return from a wrong price. If the
    review read an asset's very first row, the following rows are the only evidence about that row. The price
    of a `traded` asset is confirmed by venues, so for it only a return from a wrong price counts.
    """
    market, limits, found = basket.market, basket.top.checks, []
    doubted = {suspicion.asset for suspicion in plan.suspicions if suspicion.check == "price"}
    for asset, weight in weights.items():
        rows = market.reference.prices.get(asset)
        first_row = rows and bisect_right(rows.days, plan.data_day.toordinal()) == 1
        if asset in doubted or not (plan.supplies or (first_row and needs(basket.rules).market_caps)):
            continue
        for jump in jumps(market, limits, asset, plan.data_day, day):
            if asset in traded and not first_row and jump in recent_jumps(market, limits, asset, day, _ROWS):
                continue
            minor = weight * size(jump.factor) < MINOR_WEIGHT
            found.append(replace(jump, lasts="weights", bucket=plan.bucket, minor=minor))
    return found


def splits_since_review(
    basket: Basket, plan: Plan, entrants: Collection[str], day: dt.date
) -> list[Suspicion]:
    """Checks new components' splits since the review, which scale the units that it fixed.

    The splits of existing components were checked on their own day.
    """
    market = basket.market
    return [
        suspicion
        for asset in (entrants if plan.supplies else ())
        for suspicion in doubted_events(market, basket.top.checks, asset, plan.data_day, day)
        if market.splits(asset, suspicion.date - DAY, suspicion.date) != 1
    ]


def membership_suspicions(
    basket: Basket, event: Event, held: Quotes, before: Weights, after: Weights
) -> list[Suspicion]:
    """Checks an event that has added or removed an asset. `held` has the prices from before it."""
    market, limits, eve = basket.market, basket.top.checks, eve_of(basket, event)
    weight = before.get(event.asset) or after.get(event.asset, ZERO)
    found = []
    if odd := odd_terms(market, limits, event, held, eve):
        found.append(replace(odd, lasts="always"))
    at_its_supply = event.kind == "addition" and basket.laspeyres and not event.value
    if at_its_supply and (supply := odd_supply(market, limits, event.asset, eve)):
        found.append(replace(supply[0], lasts="weights"))
    return [replace(s, minor=weight * size(s.factor) < MINOR_WEIGHT) for s in found]
