"""Calculation 1 has a simpler outlier rule.

It tests for outliers only from three markets on, counts markets rather than venues when it moves the anchor,
and never doubts a composite.
"""

from typing import Any

import numpy as np

from engine.pricing.anchor import NO_MARKET
from engine.pricing.compiled import Array, compiled, merged
from engine.pricing.layout import DIRECT
from engine.pricing.loop import TradeColumns, apply_with
from engine.pricing.market_table import MarketTable


@compiled
def _apply_trades(
    start: int, stop: int, trades: TradeColumns, outcomes: Array, state: tuple[Array, ...]
) -> int:
    return apply_with(_blend, start, stop, trades, outcomes, state)


@merged
def _blend(
    asset: Any,
    own: Array,
    traded: int,
    trade_time: int,
    now: int,
    rule: Any,
    penalties: Array,
    links: Array,
    markets: Array,
    assets: Array,
) -> None:
    step, ratio, reference = rule["penalty_step"], rule["outlier_ratio"], asset["price"]
    priced = outliers = 0
    total = weights = 0.0
    for number in own:
        market, quote = markets[number], links[number]["quote"]
        price = market["last_price"] * (1.0 if quote == DIRECT else assets[quote]["price"])
        age, volume = now - market["last_time"], market["volume"]
        penalty = penalties[0] if age < step else penalties[min(age // step, len(penalties) - 1)]
        market["price"], market["penalty"] = price, penalty
        market["counted_volume"], market["outlier"] = volume, 0
        if price > 0:
            priced += 1
            outliers += _is_outlier(price, reference, ratio)
            total += volume * penalty * price
            weights += volume * penalty
    if priced > 2 and outliers:
        total, weights = _without_outliers(own, markets, reference, rule, now - step * (len(penalties) - 1))
    asset["time"] = now
    if weights > 0 and total > 0:
        asset["price"] = asset["trusted"] = total / weights
    if traded != NO_MARKET:
        asset["last_trade"] = max(asset["last_trade"], trade_time)
    else:
        asset["last_trade"] = 0
        for number in own:
            if markets[number]["price"] > 0:
                asset["last_trade"] = max(asset["last_trade"], markets[number]["last_time"])


@compiled
def _without_outliers(
    own: Array, markets: Array, reference: float, rule: Any, recent_since: int
) -> tuple[float, float]:
    if reference == 0:  # After a warm start there are prices, but no composite to hold them against.
        reference = _lower_median(own, markets, 0)
    if rule["reanchor"] and _most_are_outliers(own, markets, recent_since, reference, rule["outlier_ratio"]):
        reference = _lower_median(own, markets, recent_since)
    total = weights = 0.0
    for number in own:
        market = markets[number]
        if _is_outlier(market["price"], reference, rule["outlier_ratio"]):
            market["outlier"] = market["price"] > 0
        else:
            total += market["volume"] * market["penalty"] * market["price"]
            weights += market["volume"] * market["penalty"]
    return total, weights


@compiled
def _is_outlier(price: float, reference: float, ratio: float) -> bool:
    return (price > ratio * reference) | (ratio * price < reference)


@compiled
def _traded(market: Any, since: int) -> bool:
    return bool(market["price"] > 0 and market["last_time"] > since)


@compiled
def _most_are_outliers(own: Array, markets: Array, since: int, reference: float, ratio: float) -> bool:
    recent = outliers = 0
    for number in own:
        if _traded(markets[number], since):
            recent += 1
            outliers += _is_outlier(markets[number]["price"], reference, ratio)
    return 2 * outliers > recent


@compiled
def _lower_median(own: Array, markets: Array, since: int) -> float:
    """Returns the lowest price that at least half of the markets are at or below."""
    median = np.inf
    for candidate in own:
        price, count, at_or_below = markets[candidate]["price"], 0, 0
        for number in own:
            if _traded(markets[number], since):
                count += 1
                at_or_below += markets[number]["price"] <= price
        if 2 * at_or_below >= count:
            median = min(median, price)
    return median


class MajorityTable(MarketTable):
    """A market table that uses the outlier rule above."""

    apply_trades = staticmethod(_apply_trades)
    blend = staticmethod(_blend)
