"""Sets a basket's first holdings from its rules."""

import datetime as dt
from collections.abc import Iterable
from decimal import Decimal

from engine.basics.decimals import ONE, ZERO, shares
from engine.basics.errors import UnavailableError
from engine.definition import Base, Definition
from engine.index.actions import NOTICE, note_past_events
from engine.index.basket import RECENT, Basket, Prices, check_price
from engine.index.price_weighting import members
from engine.index.reviews import decide, joined, plan_for, record, review_of, weigh_again
from engine.index.state import Plan
from engine.rules.calendar import DAY
from engine.rules.review import Review, ReviewRecord
from engine.rules.schedule import Cycle, unscheduled
from engine.rules.weightings.weighting import WeightingRule


def bucket_count(definition: Definition) -> int:
    weighting = definition.layers[0].weighting
    return len(weighting.first_buckets()) or 1 if weighting else 1


def start_basket(
    basket: Basket, day: dt.date, prices: Prices, *, live: bool, level: Decimal | None = None
) -> ReviewRecord | None:
    """Fills an empty state. A `live` start waits for current prices, unless the closes are official."""
    rules, state, priced = basket.rules, basket.state, basket.top.price_day(day)
    state.started = state.reviewed = day
    state.opened = state.rebalanced = priced
    state.buckets, state.adjustment = [{} for _ in range(bucket_count(rules))], rules.adjustment
    note_past_events(basket, priced)
    if rules.units:
        state.buckets[0], state.cap_factors = dict(rules.units), dict(rules.cap_factors)
        state.divisor = rules.divisor or ONE
        take_prices(basket, rules.units, priced, prices, live=live)
        if rules.base:
            basket.set_level(level or rules.base.level, priced)
        basket.checks.started(priced, prices, None)
        return None

    level = level or (rules.base or Base()).level
    basket.remember(priced, prices)  # A review without daily data then sees these prices.
    if rules.weighting and rules.weighting.first_buckets():
        first = _first_buckets(basket, rules.weighting, day)
        take_prices(basket, first, priced, prices, live=live)
        amount = (level + state.adjustment) / len(first)
        state.buckets = [basket.buy({asset: ONE}, amount, priced) for asset in first]
        basket.check_rounding(level, priced, "units")
        basket.checks.started(priced, prices, None)
        return None
    if live and not _holds_base_weights(rules, day):
        named = _review_today(basket, day).current(rules.named_assets)
        if missing := [asset for asset in named if not basket.market.quote(asset, priced)]:
            raise basket.no_price(missing)
    if rules.followed_list:  # No later review would bring in a member that is left out now.
        state.listed = sorted(members(basket, priced))
        listed = _review_today(basket, day).current(state.listed)
        if missing := [asset for asset in listed if not basket.market.quote(asset, priced)]:
            raise basket.no_price(missing, f"by {priced}")
    plan, outcome = _first_plan(basket, day)
    take_prices(basket, plan.weights, priced, prices, live=live)
    basket.strike(plan, priced, level)
    basket.checks.started(priced, prices, plan)
    return outcome


def take_prices(basket: Basket, assets: Iterable[str], day: dt.date, prices: Prices, *, live: bool) -> None:
    """Stores the first prices. A live start refuses old ones, since the first trade would make it jump."""
    from_rows = not live or basket.top.close.official
    missing = set()
    for asset in assets:
        if asset in prices:
            basket.state.quotes[asset] = basket.given(asset, prices[asset], day)
        elif from_rows and (quote := basket.last_known(asset, day)) and day - quote.date <= RECENT:
            basket.state.quotes[asset] = quote
        else:
            missing.add(asset)
            continue
        check_price(asset, basket.state.quotes[asset])
    if missing:
        raise basket.no_price(missing, f"on {day}" if from_rows else "yet")


def likely_components(basket: Basket, day: dt.date) -> set[str]:
    """Returns the assets that a start or a review on `day` would choose, as far as the data tells."""
    rules = basket.rules
    review = _review_today(basket, day)
    likely = set(review.current(rules.named_assets)) if rules.weighting or not basket.units() else set()
    likely.update(rules.units if not basket.units() else ())
    if not rules.weighting:
        return likely
    if rules.followed_list:
        coming = members(basket, day) | members(basket, day + NOTICE)
        return coming - set(basket.state.listed or ()) if basket.units() else set(review.current(coming))
    root = rules.lineage[-1]
    likely.update(review.members(root.universe.list or "") or ())
    likely.update(review.current(root.named_assets) if rules.parent else ())
    if rules.weights_list:
        dates = basket.market.reference.weight_dates(rules.weights_list)
        for date in [day, *(date for date in dates if day < date <= day + NOTICE)]:
            likely.update(review.current(basket.market.reference.members(rules.weights_list, date) or ()))
    if rules.base and _holds_base_weights(rules, day) and not basket.units():
        likely.update(review.current(rules.base.weights))
    likely.update(review.current(rules.weighting.first_buckets()))
    if not rules.named_assets:
        last = None if basket.units() or not basket.laspeyres else _last_cycle(rules, day, selecting=True)
        for trial in [review, *([review_of(basket, last, last.review - DAY)] if last else [])]:
            try:
                likely.update(decide(basket, trial)[0].weights)
            except UnavailableError:
                continue
    return likely


def _first_plan(basket: Basket, day: dt.date) -> tuple[Plan, ReviewRecord]:
    """Returns the first plan.

    That is the base weights while they apply; else, for the Laspeyres formula, the previous review; else a
    review now.
    """
    rules, state = basket.rules, basket.state
    review = _review_today(basket, day)
    if rules.base and _holds_base_weights(rules, day):
        weights: dict[str, Decimal] = {}
        for asset, weight in rules.base.weights.items():
            if successor := review.successor(asset):
                weights[successor] = weights.get(successor, ZERO) + weight
        if weights:
            state.reviewed = min(day, rules.base.date or day)
            review.reasons = dict.fromkeys(weights, "in the base weights")
            return plan_for(basket, shares(weights), review), record(review, weights)
    if basket.laspeyres and (last := _last_cycle(rules, day)):
        try:
            decided = _repeat_cycle(basket, last)
        except UnavailableError:
            review.warn(
                "missing-data",
                f"The data does not reach back to the review of {last.review}, so {day} is used instead.",
            )
        else:
            state.reviewed = last.review
            return decided
    decided = basket.checks.decide(review)
    basket.state.notes += review.warnings
    if rules.weights_list and not rules.schedule:  # Weights up to today may still be on their way.
        dates = basket.market.reference.weight_dates(rules.weights_list)
        state.reviewed = max(date for date in dates if date <= day)
    return decided


def _repeat_cycle(basket: Basket, cycle: Cycle) -> tuple[Plan, ReviewRecord]:
    """Repeats a past cycle: the members of the last selection, at the weights of this cycle."""
    selection = _last_cycle(basket.rules, cycle.rebalance, selecting=True) if not cycle.selects else cycle
    if not selection:
        raise UnavailableError(f"No members were selected by {cycle.review}.")
    review = review_of(basket, selection, selection.review - DAY)
    plan, outcome = basket.checks.decide(review)
    if (day := cycle.weighting or cycle.review) > selection.review:
        plan, later, warnings = weigh_again(basket, plan, day)
        outcome, review.warnings = joined(outcome, later), review.warnings + warnings
        outcome.rebalance = cycle.rebalance
    basket.state.notes += review.warnings
    return plan, outcome


def _first_buckets(basket: Basket, weighting: WeightingRule, day: dt.date) -> list[str]:
    """Returns the asset that each bucket starts in.

    That is the one in the definition or, after the base date, the one that the bucket last chose.
    """
    rules, now = basket.rules, _review_today(basket, day)
    first = [now.successor(asset) for asset in weighting.first_buckets()]
    if rules.schedule and rules.base and rules.base.date:
        turns = {}
        for cycle in rules.schedule.after(rules.calendar, rules.base.date):
            if cycle.rebalance > day:
                break
            turns[weighting.bucket(cycle.month, rules.schedule.months)] = cycle
        unknown = 0
        for number, cycle in turns.items():
            try:
                (first[number],) = decide(basket, review_of(basket, cycle, cycle.review - DAY))[0].weights
            except UnavailableError:
                unknown += 1
        if unknown:
            basket.note(
                "missing-data",
                f"The data does not reach back to the last turn of {unknown} of the buckets. "
                "They start in the assets that weighting.buckets lists.",
            )
    if None in first:
        raise UnavailableError(f"Bucket {first.index(None) + 1} starts in an asset that has been removed.")
    return [asset for asset in first if asset]


def _holds_base_weights(rules: Definition, day: dt.date) -> bool:
    if not rules.base or not rules.base.weights:
        return False
    if not rules.schedule or not rules.base.date:
        return True
    return day < next(rules.schedule.after(rules.calendar, rules.base.date)).rebalance


def _last_cycle(rules: Definition, day: dt.date, *, selecting: bool = False) -> Cycle | None:
    return rules.schedule.last(rules.calendar, day, selecting=selecting) if rules.schedule else None


def _review_today(basket: Basket, day: dt.date) -> Review:
    return review_of(basket, unscheduled(day), basket.top.price_day(day))
