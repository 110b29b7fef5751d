"""Holds reviews, which decide on the previous day's data, and rebalances, which follow at a close.

Neither is ever skipped silently. One that fails gives a notice, and is tried again at the next close.
"""

import datetime as dt
from decimal import Decimal

from msgspec.structs import replace

from engine.basics.decimals import ZERO, rounded, rounded_shares, shares
from engine.basics.errors import FAILURES, UnavailableError, cause
from engine.basics.wording import MOST_NAMED, some_names
from engine.index.actions import amend_plans
from engine.index.basket import RECENT, WEIGHT_PLACES, Basket, Prices, check_price
from engine.index.selection import select
from engine.index.state import Plan
from engine.rules.calendar import DAY
from engine.rules.limits.limit import Weights
from engine.rules.review import NO_MARKET_CAP, NO_PRICE, Review, ReviewRecord, Verdict
from engine.rules.schedule import Cycle, unscheduled


class NothingQualifiesError(UnavailableError):
    """A review has given no asset a weight."""


def next_cycle(basket: Basket) -> Cycle | None:
    """Returns the next review. Without a schedule, each date in a file of weights is a
    review and rebalance.
    """
    rules, reviewed = basket.rules, basket.state.reviewed
    if rules.schedule:
        return next(rules.schedule.after(rules.calendar, reviewed))
    dates = basket.market.reference.weight_dates(rules.weights_list) if rules.weights_list else []
    return next((unscheduled(date) for date in dates if date > reviewed), None)


def review_of(basket: Basket, cycle: Cycle, data_day: dt.date) -> Review:
    rules, state, chosen = basket.rules, basket.state, None
    if not cycle.selects:
        announced = [plan.weights for plan in state.plans if plan.review < cycle.review]
        chosen = sorted(announced[-1] if announced else basket.units())
    return Review(
        cycle=cycle,
        day=data_day,
        market=basket.market,
        calendar=rules.calendar,
        schedule=rules.schedule,
        reinvest=rules.returns.reinvest,
        held=basket.components_for(cycle.review),
        successors=state.successors,
        chosen=chosen,
        parents=dict(state.parents),
    )


def decide(basket: Basket, review: Review) -> tuple[Plan, ReviewRecord]:
    """Selects and weights the assets. Returns the plan for the rebalance and the record of the review."""
    rules = basket.rules
    assert rules.weighting
    selected = select(rules, review)
    weights = rules.weighting.weigh(selected, review)
    if not weights:
        reasons = [f"{asset}: {why}" for asset, why in sorted(review.reasons.items())[:MOST_NAMED]]
        reasons += [text.removesuffix(".") for _, text in review.warnings[:1] if not reasons]
        raise NothingQualifiesError(
            f"No asset qualifies on the data of {review.day}: {'; '.join(reasons) or 'there is none'}."
        )
    plan = plan_for(basket, weights, review)
    plan.weighting, plan.parents = review.cycle.weighting, review.parents
    if rules.schedule:
        plan.bucket = rules.weighting.bucket(review.cycle.month, rules.schedule.months)
    _warn_of_old_data(basket, review, selected)
    return plan, record(review, weights)


def plan_for(basket: Basket, weights: Weights, review: Review) -> Plan:
    """Returns the plan that buys these weights.

    In the Laspeyres formula, cap factors turn market-cap weights into them, and the largest cap factor is 1.
    """
    cycle, market, rounding = review.cycle, basket.market, basket.rules.rounding
    plan = Plan(review=cycle.review, rebalance=cycle.rebalance, data_day=review.day, weights=weights)
    if not basket.laspeyres:
        return plan
    if rounding.weights is not None:
        weights = rounded_shares(weights, rounding.weights)
    ratios = {}
    for asset, weight in weights.items():
        supply, quote = market.supply(asset, review.day), basket.last_known(asset, review.day)
        if not supply or not supply[1] or not quote:
            raise UnavailableError(f"There is no supply or market cap for {asset} by {review.day}.")
        check_price(asset, quote)
        plan.supplies[asset] = supply[1] * market.splits(asset, supply[0], review.day)
        ratios[asset] = weight / (plan.supplies[asset] * basket.price(quote, review.day))
    largest = max(ratios.values())
    plan.cap_factors = {
        asset: rounded(ratio / largest, rounding.cap_factors) for asset, ratio in ratios.items()
    }
    return plan


def record(review: Review, weights: Weights) -> ReviewRecord:
    published = rounded_shares(weights, WEIGHT_PLACES)
    verdicts = [
        Verdict(asset, True, review.reasons.get(asset, "passed every screen"), published[asset])
        for asset in sorted(sorted(weights), key=weights.__getitem__, reverse=True)
    ]
    for asset in sorted((review.reasons.keys() | review.held) - weights.keys()):
        verdicts.append(Verdict(asset, False, review.reasons.get(asset, "not in the universe")))
    return ReviewRecord(review.cycle.review, review.cycle.rebalance, verdicts)


def run_review(basket: Basket, cycle: Cycle, day: dt.date) -> ReviewRecord | None:
    data_day, last_try = cycle.review - DAY, day >= cycle.rebalance
    if listed := not basket.rules.schedule and basket.rules.weights_list:
        # Weights may arrive without notice, so the review waits for a newcomer's first price.
        data_day = day - DAY if basket.rules.screens else basket.top.price_day(day)
        superseded = any(cycle.review < date <= day for date in basket.market.reference.weight_dates(listed))
        last_try = superseded or day >= cycle.review + RECENT
    review = review_of(basket, cycle, data_day)
    try:
        plan, outcome = basket.checks.decide(review)
    except FAILURES as error:
        then = "The composition stays as it is." if last_try else "It is tried again at the next close."
        basket.note("review-failed", f"The review of {cycle.review} failed. {cause(error)} {then}")
        if day >= cycle.rebalance:
            basket.checks.review_failed(cycle.review)
        if last_try:
            basket.state.reviewed = cycle.review
        return None
    basket.state.reviewed = cycle.review
    basket.state.plans.append(plan if cycle.selects else _with_selection_suspicions(basket, plan))
    basket.state.notes += review.warnings
    change = _describe_change(basket, plan)
    if plan.weighting:
        change += f"; the weights follow on {plan.weighting}"
    basket.note("review", f"The review of {cycle.review}, for the close of {cycle.rebalance}: {change}.")
    return outcome


def run_weighting(basket: Basket, plan: Plan, day: dt.date, outcome: ReviewRecord | None) -> None:
    """Fixes the weights of a plan whose members were chosen earlier, and updates the review's record."""
    assert plan.weighting
    state = basket.state
    try:
        weighed, later, warnings = weigh_again(basket, plan, plan.weighting)
    except FAILURES as error:
        last_try = day >= plan.rebalance
        then = (
            f"The provisional weights of {plan.review} are used."
            if last_try
            else "It is tried again at the next close."
        )
        basket.note("review-failed", f"The weighting of {plan.weighting} failed. {cause(error)} {then}")
        plan.weighting = None if last_try else plan.weighting
        return
    state.plans[state.plans.index(plan)] = weighed
    state.notes += warnings
    basket.note("review", f"The weights for the close of {plan.rebalance} are fixed on {plan.weighting}.")
    if outcome:
        outcome.verdicts = joined(outcome, later).verdicts


def weigh_again(basket: Basket, plan: Plan, day: dt.date) -> tuple[Plan, ReviewRecord, list[tuple[str, str]]]:
    """Weights the plan's members on the data before `day`. Returns the new plan, record and warnings."""
    review = review_of(basket, unscheduled(day)._replace(rebalance=plan.rebalance), day - DAY)
    review.chosen = sorted(plan.weights)
    weighed, outcome = basket.checks.decide(review)
    suspicions = {s.key: s for s in (*plan.suspicions, *weighed.suspicions)}
    weighed = replace(weighed, review=plan.review, parents=plan.parents, suspicions=list(suspicions.values()))
    return weighed, outcome, review.warnings


def joined(selection: ReviewRecord, weighting: ReviewRecord) -> ReviewRecord:
    """Returns one record with the weights of the later day and the reasons of the selection."""
    verdicts = {verdict.asset: verdict for verdict in selection.verdicts}
    for verdict in weighting.verdicts:
        earlier = verdicts.get(verdict.asset)
        if earlier and earlier.selected == verdict.selected:
            verdict = replace(verdict, reason=earlier.reason)
        verdicts[verdict.asset] = verdict
    ordered = sorted(verdicts.values(), key=lambda verdict: (-(verdict.weight or 0), verdict.asset))
    return replace(selection, verdicts=ordered)


def _with_selection_suspicions(basket: Basket, plan: Plan) -> Plan:
    """Returns a plan that only resets weights with the suspicions of the selection that it rests on."""
    state = basket.state
    earlier = state.plans[-1].suspicions if state.plans else state.suspicions
    suspicions = {s.key: s for s in (*earlier, *plan.suspicions) if s.lasts == "weights"}
    parents = state.plans[-1].parents if state.plans else state.parents
    return replace(plan, suspicions=list(suspicions.values()), parents=parents)


def repeat_review(basket: Basket, plan: Plan) -> ReviewRecord | None:
    """Holds a doubted review again, and replaces its plan if the doubted data has been corrected."""
    rules, state = basket.rules, basket.state
    cycle = next(rules.schedule.after(rules.calendar, plan.review - DAY)) if rules.schedule else None
    doubted = [s for s in plan.suspicions if not basket.market.confirmed(s.asset, s.date)]
    if len(doubted) < len(plan.suspicions):
        assets = some_names({s.asset for s in {*plan.suspicions} - {*doubted}})
        basket.note(
            "doubt-ended", f"The data of {assets} that the review of {plan.review} read is confirmed."
        )
        plan.suspicions = doubted
    if not doubted or not cycle or (cycle.review, cycle.rebalance) != (plan.review, plan.rebalance):
        return None
    review = review_of(basket, cycle, cycle.review - DAY)
    try:
        mended, outcome = basket.checks.decide(review)
        for event in basket.market.events(basket.top.price_day(plan.review) + DAY, state.opened):
            amend_plans(basket, event, [mended])
        if mended.weighting and not plan.weighting:
            mended, later, warnings = weigh_again(basket, mended, mended.weighting)
            outcome, review.warnings = joined(outcome, later), review.warnings + warnings
    except FAILURES:
        return None
    if not cycle.selects:
        inherited = [s for s in doubted if s in state.suspicions and s not in mended.suspicions]
        mended.suspicions, mended.parents = inherited + mended.suspicions, plan.parents
    same = [(s.key, s.factor) for s in mended.suspicions] == [(s.key, s.factor) for s in doubted]
    if same or not mended.weights:
        return None
    state.plans[state.plans.index(plan)] = mended
    state.notes += review.warnings
    text = f"The review of {plan.review} is held again on corrected data, for the close of {plan.rebalance}"
    basket.note("review", f"{text}: {_describe_change(basket, mended)}.")
    return outcome


def _describe_change(basket: Basket, plan: Plan) -> str:
    chosen, held = set(plan.weights), set(basket.units())
    if len(basket.state.buckets) > 1:
        return f"bucket {plan.bucket + 1} moves into {some_names(chosen)}"
    return f"adds {some_names(chosen - held)}; drops {some_names(held - chosen)}"


def rebalance(basket: Basket, plan: Plan, day: dt.date, prices: Prices) -> Decimal:
    """Buys the plan's holdings, and returns the turnover. If that fails, the state is unchanged."""
    state, quotes = basket.state, dict(basket.state.quotes)
    for asset in sorted(plan.weights.keys() - quotes.keys()):
        if (
            quote := basket.given(asset, prices[asset], day)
            if asset in prices
            else basket.last_known(asset, day)
        ):
            quotes[asset] = quote
    if missing := [asset for asset in plan.weights if asset not in quotes]:
        raise basket.no_price(missing, f"by {day}")
    for asset in plan.weights:
        if asset in state.members and not quotes[asset].price:
            raise UnavailableError(
                f"The member index {asset} has ended at 0. Take it out with a removal event."
            )
        check_price(asset, quotes[asset])
    before = shares(basket.worth(day, quotes))
    saved = list(state.buckets), state.cap_factors, state.quotes
    try:
        state.quotes = quotes
        basket.strike(plan, day, basket.level(day, quotes))
    except UnavailableError:
        state.buckets, state.cap_factors, state.quotes = saved
        raise
    if old := {asset for asset in plan.weights if asset not in before and quotes[asset].date < day}:
        basket.note(
            "stale-data",
            f"{some_names(old)} entered the index on {day} at the last known price, since that day has none.",
        )
    after = shares(basket.worth(day, state.quotes))
    basket.checks.rebalanced(plan, day, before, after, quotes, prices)
    changes = (abs(after.get(asset, ZERO) - before.get(asset, ZERO)) for asset in sorted(before | after))
    return rounded(sum(changes, ZERO) / 2, WEIGHT_PLACES)


def _warn_of_old_data(basket: Basket, review: Review, selected: list[str]) -> None:
    """Warns if the review used old data, or left out a named asset because it has no data."""
    rules, market = basket.rules, basket.market
    assert rules.weighting
    by_size = rules.weighting.needs().market_caps or basket.laspeyres
    expected = rules.shift(review.cycle.review, -1)
    selected = [asset for asset in selected if review.reasons.get(asset) != NO_MARKET_CAP]
    if by_size:
        old = {asset for asset in selected if not market.has_size(asset, expected, review.day)}
    elif rules.screens or rules.weighting.first_buckets():
        old = {a for a in selected if (quote := market.quote(a, review.day)) and quote.date < expected}
    else:
        old = set()
    if old:
        review.warn(
            "stale-data",
            f"The review of {review.cycle.review} has no data of {expected} for {some_names(old)}, "
            "and uses the last known data.",
        )
    named = set(rules.named_assets) | (review.members(rules.universe.list or "") or set()) | review.held
    if lacking := {a for a in named if review.reasons.get(a, "").startswith((NO_PRICE, NO_MARKET_CAP))}:
        review.warn(
            "missing-data", f"The review of {review.cycle.review} has no data for {some_names(lacking)}."
        )
