"""One asset's composite from its markets, and whether it can be trusted.

The anchor is the previous composite. A market that does not agree with it has no weight. Each venue has one
vote, and only votes that are confirmed and better supported move the anchor; docs/pricing.md has the rules.

Invariants:
- `own` lists an asset's markets by name, so the markets of one venue stand together.
- A market's `weight` and `vote` are scratch space, valid only within one call.
- While every recent market agrees, nothing but the weighted mean is worked out.
"""

from typing import Any

import numpy as np

from engine.pricing.compiled import Array, compiled, inlined, merged
from engine.pricing.layout import DIRECT
from engine.pricing.price_doubts import DISPUTED, DOUBTED_RATE, JUMP, OLD_RATE, SOUND

NO_MARKET = DIRECT  # Stands for the market that traded when it was not a trade that changed the prices.
_NO_VOTE = -1.0


@merged
def blend(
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
    """Sets the asset's composite: the mean of its markets' prices, by volume times penalty."""
    step, ratio, anchor = rule["penalty_step"], rule["outlier_ratio"], asset["price"]
    recent = now - step * (len(penalties) - 1)
    unusual = (asset["doubt"] == JUMP) | (rule["max_venue_weight"] < 1) | (traded == NO_MARKET)
    before = 0.0 if traded == NO_MARKET else markets[traded]["price"]
    total = weights = 0.0
    for number in own:
        market, quote = markets[number], links[number]["quote"]
        price, volume, age = market["last_price"], market["volume"], now - market["last_time"]
        if quote != DIRECT:
            price *= assets[quote]["trusted"]
            unusual |= (_rate_doubt(assets[quote], recent) != SOUND) & (market["last_time"] > recent)
        penalty = penalties[0] if age < step else penalties[min(age // step, len(penalties) - 1)]
        market["price"], market["penalty"], market["counted_volume"] = price, penalty, volume
        if price > 0 and agree(price, anchor, ratio):
            market["outlier"] = market["off_since"] = 0
            total += volume * penalty * price
            weights += volume * penalty
        else:
            market["outlier"] = price > 0
            unusual |= (price > 0) & (market["last_time"] > recent)
    asset["time"] = now
    if unusual or not total > 0:
        if traded != NO_MARKET and markets[traded]["outlier"]:
            _note_off(markets[traded], before, ratio)
        _blend_with_votes(asset, own, now, recent, rule, links, markets, assets)
    else:
        asset["price"] = asset["trusted"] = total / weights
        asset["doubt"] = SOUND
        asset["last_trade"] = max(asset["last_trade"], trade_time)


@inlined
def agree(one: float, other: float, ratio: float) -> bool:
    return (one <= ratio * other) & (other <= ratio * one)


@inlined
def _note_off(market: Any, price_before: float, ratio: float) -> None:
    """Notes since when a market has disagreed with the anchor.

    A second leap starts the wait again, so that two different misprints do not confirm each other.
    """
    if not market["off_since"] or not agree(market["price"], price_before, ratio):
        market["off_since"] = market["last_time"]


@inlined
def _rate_doubt(quote: Any, recent: int) -> int:
    return DOUBTED_RATE if quote["doubt"] != SOUND else OLD_RATE if quote["last_trade"] <= recent else SOUND


@compiled
def _blend_with_votes(
    asset: Any,
    own: Array,
    now: int,
    recent: int,
    rule: Any,
    links: Array,
    markets: Array,
    assets: Array,
) -> None:
    """Applies the whole rule. It is needed only when a market disagrees or a rate is in doubt."""
    ratio, anchor, active = rule["outlier_ratio"], asset["price"], now - rule["penalty_step"]
    priced, alone = 0, own[0] if len(own) else 0
    for number in own:
        if markets[number]["price"] > 0:
            priced, alone = priced + 1, number

    doubt = SOUND
    if priced == 1:
        doubt = JUMP if _jumps(asset, markets[alone], rule) else SOUND
        anchor = markets[alone]["price"]
    elif priced:
        # After a warm start there are prices, but neither a composite nor an active market.
        if not _cast_votes(own, active, rule, links, markets) and anchor == 0:
            _cast_votes(own, 0, rule, links, markets)
        anchor = _moved_anchor(anchor, own, rule, links, markets)
        doubt = DISPUTED if _disputed(anchor, own, recent, ratio, links, markets) else SOUND

    for number in own:
        market = markets[number]
        market["outlier"] = market["price"] > 0 and not agree(market["price"], anchor, ratio)
        if not market["outlier"]:
            market["off_since"] = 0
    weigh(own, active, rule["max_venue_weight"], True, links, markets)
    total = weights = doubted = old = 0.0
    last_trade = 0
    for number in own:
        market, quote = markets[number], links[number]["quote"]
        if market["price"] > 0 and not market["outlier"]:
            total += market["weight"] * market["price"]
            weights += market["weight"]
            last_trade = max(last_trade, market["last_time"])
            rate = SOUND if quote == DIRECT else _rate_doubt(assets[quote], recent)
            doubted += market["weight"] * (rate == DOUBTED_RATE)
            old += market["weight"] * (rate == OLD_RATE)
    asset["price"] = total / weights if total > 0 else anchor
    if last_trade or not priced:  # An asset whose venues are all excluded has no fresh price.
        asset["last_trade"] = last_trade
    if doubt == SOUND and 2 * (doubted + old) > weights:
        doubt = DOUBTED_RATE if doubted else OLD_RATE
    asset["doubt"] = doubt
    if doubt != DISPUTED and doubt != JUMP:
        asset["trusted"] = asset["price"]


@compiled
def _jumps(asset: Any, market: Any, rule: Any) -> bool:
    """Says whether the only market has left the last undoubted price, and has not stayed away for long."""
    price, ratio = market["price"], rule["outlier_ratio"]
    if asset["trusted"] == 0 or agree(price, asset["trusted"], ratio):
        return False
    # A second leap starts the wait again: two different misprints do not confirm each other.
    if asset["doubt"] != JUMP or not agree(price, asset["price"], ratio):
        asset["jumped_at"] = market["last_time"]
    return bool(market["last_time"] - asset["jumped_at"] < rule["confirm_after"])


@compiled
def weigh(own: Array, active: int, limit: float, inliers: bool, links: Array, markets: Array) -> None:
    """Sets each market's `weight`. No venue gets over `limit` of the weight of those that are active."""
    for number in own:
        market = markets[number]
        counts = market["price"] > 0 and not (inliers and market["outlier"])
        market["weight"] = market["counted_volume"] * market["penalty"] if counts else 0.0
    if limit >= 1:
        return
    most = np.inf
    for _ in own:  # Each round cuts at least one more venue, or finds nothing new.
        cut, rest, lightest, first = 0, 0.0, np.inf, 0
        while first < len(own):
            first, weight, latest = _venue_totals(own, first, links, markets)
            if weight > 0 and latest > active:
                cut, rest = (cut + 1, rest) if weight > most else (cut, rest + weight)
                lightest = min(lightest, weight)
        # With too few venues for the limit, they weigh the same.
        found = max(lightest, limit * rest / (1 - cut * limit)) if cut * limit < 1 else lightest
        if found >= most:
            break
        most = found
    first = 0
    while first < len(own):
        after, weight, _ = _venue_totals(own, first, links, markets)
        if weight > most:
            for number in own[first:after]:
                markets[number]["weight"] *= most / weight
        first = after


@compiled
def _venue_totals(own: Array, first: int, links: Array, markets: Array) -> tuple[int, float, int]:
    """Returns the end, the weight and the last trade of the venue whose markets begin at `first`."""
    after, weight, latest = first, 0.0, 0
    while after < len(own) and links[own[after]]["venue"] == links[own[first]]["venue"]:
        market = markets[own[after]]
        weight += market["weight"]
        latest = max(latest, market["last_time"] if market["weight"] > 0 else 0)
        after += 1
    return after, weight, latest


@compiled
def _cast_votes(own: Array, active: int, rule: Any, links: Array, markets: Array) -> int:
    """Gives each venue's vote to its heaviest active market, and counts the votes."""
    weigh(own, active, rule["max_venue_weight"], False, links, markets)
    votes, voter = 0, own[0]
    for number in own:
        market = markets[number]
        market["vote"] = _NO_VOTE
        if market["price"] == 0 or market["last_time"] <= active:
            continue
        if not votes or links[voter]["venue"] != links[number]["venue"]:
            votes += 1
        elif market["weight"] > markets[voter]["vote"]:
            markets[voter]["vote"] = _NO_VOTE
        else:
            continue
        voter, market["vote"] = number, market["weight"]
    return votes


@compiled
def _support(price: float, own: Array, ratio: float, markets: Array) -> tuple[int, float]:
    """Returns the number of votes that agree with a price, and their weight."""
    votes, weight = 0, 0.0
    for number in own:
        market = markets[number]
        if market["vote"] != _NO_VOTE and agree(market["price"], price, ratio):
            votes, weight = votes + 1, weight + market["vote"]
    return votes, weight


@compiled
def _moved_anchor(anchor: float, own: Array, rule: Any, links: Array, markets: Array) -> float:
    """Returns the confirmed vote with the most support, if that has more than the anchor."""
    if anchor > 0 and not rule["reanchor"]:
        return anchor
    ratio, moved = rule["outlier_ratio"], anchor
    best = _support(anchor, own, ratio, markets)
    for number in own:
        market = markets[number]
        if market["vote"] == _NO_VOTE or agree(market["price"], anchor, ratio):
            continue
        support = _support(market["price"], own, ratio, markets)
        lasted = market["off_since"] and market["last_time"] - market["off_since"] >= rule["confirm_after"]
        if support > best and (
            anchor == 0
            or support[0] > 1
            or lasted
            or _off_venues(market["price"], own, ratio, links, markets) > 1
        ):
            moved, best = market["price"], support
    return moved


@compiled
def _off_venues(price: float, own: Array, ratio: float, links: Array, markets: Array) -> int:
    """Counts the venues that have a market which is off the anchor and agrees with this price."""
    venues, last = 0, -1
    for number in own:
        market, venue = markets[number], links[number]["venue"]
        if venue != last and market["off_since"] and agree(market["price"], price, ratio):
            venues, last = venues + 1, venue
    return venues


@compiled
def _disputed(anchor: float, own: Array, recent: int, ratio: float, links: Array, markets: Array) -> bool:
    votes = traded = agreeing = 0
    weight, last_traded, last_agreeing = 0.0, -1, -1
    for number in own:
        market, venue = markets[number], links[number]["venue"]
        if market["vote"] != _NO_VOTE:
            votes, weight = votes + 1, weight + market["vote"]
        if market["price"] > 0 and market["last_time"] > recent:
            traded, last_traded = traded + (venue != last_traded), venue
            if agree(market["price"], anchor, ratio):
                agreeing, last_agreeing = agreeing + (venue != last_agreeing), venue
    for_anchor, weight_for = _support(anchor, own, ratio, markets)
    outvoted = for_anchor < votes and (2 * for_anchor <= votes or 2 * weight_for <= weight)
    return bool(outvoted or (traded > 1 and agreeing < 2))
