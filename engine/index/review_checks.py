"""Checks the data that a review reads, and keeps only the suspicions that made a difference to it.

To find out, the review is held a second time with plausible numbers in place of the doubted ones. That
result is only compared: the index always follows the data as given.
"""

import datetime as dt
from decimal import Decimal

from msgspec.structs import replace

from engine.basics.decimals import ZERO
from engine.basics.errors import FAILURES, UnavailableError
from engine.basics.wording import some_names
from engine.data.doubts import MINOR_WEIGHT
from engine.definition.needs import needs
from engine.definition.size import MOST_COMPONENTS
from engine.index.basket import RECENT, Basket
from engine.index.checked_caps import CheckedCaps
from engine.index.reviews import NothingQualifiesError, decide, review_of
from engine.index.state import Plan
from engine.index.watched_market import WatchedMarket
from engine.rules.checks.prices import recent_jumps
from engine.rules.checks.suspicion import Suspicion, size
from engine.rules.review import NO_MARKET_CAP, NO_PRICE, Review, ReviewRecord

_NO_DIFFERENCE = Decimal("1e-9")


def checked_review(basket: Basket, review: Review, caps: CheckedCaps) -> tuple[Plan, ReviewRecord]:
    """Holds a review like `decide`, and adds the suspicions about its data to the plan."""
    limits = basket.top.checks
    review.market = watched = WatchedMarket.over(basket.market, limits, caps)
    try:
        plan, outcome = decide(basket, review)
    except NothingQualifiesError:
        _require_data(basket, review)
        raise
    if len(plan.weights) > MOST_COMPONENTS:
        raise UnavailableError(
            f"It selects {len(plan.weights):,} assets, and an index may have {MOST_COMPONENTS:,} at most. "
            "Add a screen."
        )
    found = _one_supply_each(watched.found())
    found = [suspicion for suspicion in found if not watched.confirmed(suspicion.asset, suspicion.date)]
    kept = {
        suspicion.key: suspicion for suspicion in _decisive_suspicions(basket, review, plan, found, watched)
    }
    fixes_units = basket.laspeyres and not plan.weighting
    for asset, weight in plan.weights.items() if fixes_units else ():
        quote = basket.market.quote(asset, review.day)
        rate = watched.odd_rate(quote.currency, review.day) if quote else None
        for jump in filter(None, [rate, *recent_jumps(basket.market, limits, asset, review.day, 1)]):
            if not watched.confirmed(jump.asset, jump.date):
                minor = weight * size(jump.factor) < MINOR_WEIGHT and jump is not rate
                kept[jump.key] = replace(jump, minor=minor)
    plan.suspicions = [replace(kept[key], lasts="weights", bucket=plan.bucket) for key in sorted(kept)]
    return plan, outcome


def _one_supply_each(found: list[Suspicion]) -> list[Suspicion]:
    """Keeps only the first suspicion of each asset's supply, since an average meets one
    fault on many days.
    """
    first: dict[object, Suspicion] = {}
    for suspicion in sorted(found, key=lambda suspicion: suspicion.date):
        first.setdefault(suspicion.asset if suspicion.check == "supply" else suspicion.key, suspicion)
    return list(first.values())


def _decisive_suspicions(
    basket: Basket, review: Review, plan: Plan, found: list[Suspicion], watched: WatchedMarket
) -> list[Suspicion]:
    """Returns the suspicions without which the review would have given other weights."""
    if not found:
        return []
    second = review_of(basket, review.cycle, review.day)
    second.chosen = review.chosen
    second.market = watched.mending(frozenset(suspicion.asset for suspicion in found))
    try:
        plausible = decide(basket, second)[0].weights
    except FAILURES:
        return found
    expected = {
        *basket.rules.named_assets,
        *review.held,
        *(review.members(basket.rules.universe.list or "") or ()),
    }
    kept = []
    for suspicion in found:
        given, other = plan.weights.get(suspicion.asset, ZERO), plausible.get(suspicion.asset, ZERO)
        if suspicion.check == "rate":  # A rate affects many assets, so all the weight that moves counts.
            changes = (plan.weights.get(a, ZERO) - plausible.get(a, ZERO) for a in plan.weights)
            given, other = sum((change for change in changes if change > 0), ZERO), ZERO
        if plan.weighting and ((given and other) or plan.weights.keys() == plausible.keys()):
            given = other  # The weights are fixed on a later day, so only the members rest on this data.
        if abs(given - other) > _NO_DIFFERENCE:
            kept.append(replace(suspicion, minor=max(given, other) < MINOR_WEIGHT))
        elif suspicion.asset in watched.sizeless and suspicion.asset in expected:
            kept.append(suspicion)
    return kept


def _require_data(basket: Basket, review: Review) -> None:
    """Raises an error that names the missing data, if that is why no asset qualifies."""
    market, day, universe = basket.market, review.day, basket.rules.universe
    if universe.list and not universe.otherwise and review.members(universe.list) is None:
        raise UnavailableError(f'The list "{universe.list}" is the universe, and was not supplied. Load it.')
    by_size = needs(basket.rules).market_caps
    lacking = {asset for asset, why in review.reasons.items() if why.startswith((NO_PRICE, NO_MARKET_CAP))}
    sized = not by_size or any(market.has_size(asset, dt.date.min, day) for asset in market.assets(day))
    recent = any(rows.has(day - RECENT, day) for rows in market.reference.prices.values())
    if len(lacking) == len(review.reasons) or not sized or not recent:
        what = "prices and market caps or supplies" if by_size else "prices"
        raise UnavailableError(
            f"The daily data for choosing the components has not arrived: {what} up to {day}"
            f"{f', for {some_names(lacking)}' if lacking else ''}. Load it, or wait for its provider."
        )
