"""Applies corporate actions and extraordinary changes at the open of their ex-date.

Each event is applied once, at the previous close's prices, and either completely or not at all. An event that
cannot be applied becomes a notice.
"""

import datetime as dt
from collections.abc import Callable, Collection
from typing import Any

from msgspec.structs import replace

from engine.basics.decimals import ONE, ZERO, plain, shares
from engine.basics.errors import FAILURES, UnavailableError, cause
from engine.data.records import DECISIONS, SPLITS, Event
from engine.index.basket import LATE, Basket
from engine.index.price_weighting import (
    back_to_one_unit,
    coming_list_changes,
    list_changes,
    members,
    note_list_followed,
)
from engine.index.state import IndexState, Plan
from engine.index.successors import note_successor, successor_of
from engine.index.treatments import TREATMENTS, eve_of
from engine.rules.calendar import DAY
from engine.rules.market_data import Quote
from engine.rules.returns import DISTRIBUTIONS, DIVIDENDS, OFFERS

# How long before an event it is announced, and the feeds subscribe to its assets.
NOTICE = dt.timedelta(days=7)

_WITHOUT_HOLDING = ("addition", "adjustment")
_OF_ONE_ASSET = (*DIVIDENDS, *SPLITS, *OFFERS)


def open_day(basket: Basket, day: dt.date) -> None:
    """Applies every event up to `day` that is not applied yet, including any that arrived late."""
    state, version = basket.state, basket.market.reference.version
    assert state.started
    first = state.opened + DAY
    if basket.events_seen != version:
        first = min(first, basket.top.price_day(state.started))
    events = basket.market.events(first, day)
    if basket.rules.one_unit_each:
        # Members change first, so that a newcomer's split counts. Ordinary dividends come last, so that they
        # stay out of every change of the divisor.
        events.sort(key=lambda event: (event.date, event.kind in DISTRIBUTIONS, event.kind == "dividend"))
    if basket.rules.followed_list:
        before = sum(event.date < day or event.kind not in DISTRIBUTIONS for event in events)
        _apply_events(basket, events[:before])
        _follow_list(basket, day)
        events = events[before:]
    _apply_events(basket, events)
    _roll_forward(basket, day)
    state.opened, basket.events_seen = day, version


def _apply_events(basket: Basket, events: list[Event]) -> None:
    state, rolled, unpriced = basket.state, None, set[str]()
    for event in events:
        seen, terms = state.applied.get(event.key), _terms(event)
        if seen is None and _concerns(basket, event):
            if rolled != event.date:  # Only once for each date, since it goes through all components.
                _roll_forward(basket, event.date)
                rolled, unpriced = event.date, basket.units().keys() - state.quotes.keys()
            _try_event(basket, event, unpriced)
        elif seen is not None and seen != terms and basket.holds(event.asset):
            basket.note(
                "event-refused",
                f"{event} has changed since it was applied, and the index keeps the old terms. "
                "Correct the closes since then with tickdex correct.",
            )
            basket.checks.changed(event, seen.partition("|")[0])
        state.applied[event.key] = terms


def _follow_list(basket: Basket, day: dt.date) -> None:
    changes = list_changes(basket, day)
    if changes:
        _roll_forward(basket, day)
    for change in changes:
        _try_event(basket, change, basket.units().keys() - basket.state.quotes.keys())
    note_list_followed(basket, day, changes)


def announce(basket: Basket, day: dt.date) -> None:
    """Announces each coming event that will change the holdings, once."""
    state, held, announced, coming = basket.state, basket.units(), set(basket.state.announced), []
    # Look far enough ahead that no holiday shortens the required notice.
    last = basket.top.earliest_event(day) + NOTICE
    priced = basket.top.price_day(day)
    listed = coming_list_changes(basket, priced, last) if basket.rules.followed_list else []
    for event in [*basket.market.events(priced + DAY, last), *listed]:
        if changes_holdings(basket, event, held) and not (listed and event.key in coming):
            coming.append(event.key)
            if event.key not in announced:
                basket.note("event-announced", f"{event} is coming.")
    state.announced = coming


def changes_holdings(basket: Basket, event: Event, held: Collection[str]) -> bool:
    ignored = event.kind == "dividend" and not basket.rules.returns.kept(event.kind)
    return (
        (event.asset in held or event.kind in _WITHOUT_HOLDING) and _concerns(basket, event) and not ignored
    )


def note_past_events(basket: Basket, day: dt.date) -> None:
    """Records the events before a start. The prices reflect them, so only ex-dates and successors matter."""
    for event in basket.market.events(dt.date.min, day):
        _note_ex_date(basket, event)
        if _concerns(basket, event):
            _note_successor(basket, event)
        if event.date == day:
            basket.state.applied[event.key] = _terms(event)


def _terms(event: Event) -> str:
    return "|".join("" if number is None else plain(number) for number in (event.value, event.price))


def _concerns(basket: Basket, event: Event) -> bool:
    """Says whether the event applies. A one-asset reference price ignores decisions that do not name it."""
    return bool(event.index) or event.kind not in DECISIONS or len(basket.rules.units) != 1


def _roll_forward(basket: Basket, day: dt.date) -> None:
    """Brings prices and dividends up to the day before `day`, across days without a calculation."""
    state = basket.state
    for asset in list(state.receivable):
        if (ex_date := state.ex_dates[asset]) < day:
            basket.refresh(ex_date, [asset])
            basket.reinvest(asset, ex_date)
    basket.refresh(day - DAY)


def _try_event(basket: Basket, event: Event, unpriced: Collection[str]) -> None:
    """Applies an event, or else leaves the holdings as they were and gives a notice."""
    if basket.holds(event.asset) or event.kind in _WITHOUT_HOLDING:
        undo = _prepare_undo(basket.state, event)
        try:
            if unpriced:
                raise basket.no_price(unpriced, f"before {event.date}")
            with basket.checks.applying(event):
                _apply(basket, event)
        except FAILURES as error:
            undo()
            basket.note("event-refused", text := f"{event} was not applied. {cause(error)}")
            basket.checks.not_applied(event, text)
            return
    else:
        _note_ex_date(basket, event)
        if event.index:
            basket.note("event-refused", f"{event} was not applied. {event.asset} is not a component.")
    _note_successor(basket, event)
    amend_plans(basket, event, basket.state.plans)
    basket.state.plans = [plan for plan in basket.state.plans if plan.weights]


def _prepare_undo(state: IndexState, event: Event) -> Callable[[], None]:
    """Returns a function that restores the present state.

    A large index has many dividends and splits, so for those it copies only one asset's entries.
    """
    if event.kind in _OF_ONE_ASSET and (event.kind in DIVIDENDS or not state.receivable):
        tables: list[dict[str, Any]] = [*state.buckets, state.quotes, state.receivable, state.ex_dates]
        entries = [table.get(event.asset) for table in tables]

        def undo_entries() -> None:
            for table, entry in zip(tables, entries, strict=True):
                if entry is None:
                    table.pop(event.asset, None)
                else:
                    table[event.asset] = entry

        return undo_entries
    names = ("quotes", "cap_factors", "receivable", "ex_dates")
    copies = {name: dict(getattr(state, name)) for name in names}
    before = replace(state, buckets=[dict(bucket) for bucket in state.buckets], **copies)

    def undo_all() -> None:
        for name in state.__struct_fields__:
            setattr(state, name, getattr(before, name))

    return undo_all


def _apply(basket: Basket, event: Event) -> None:
    state, asset = basket.state, event.asset
    if event.kind == "hard_fork" and basket.rules.forks == "ignore":
        basket.note("event", f"{event} is ignored, as the definition says: {event.other} is not added.")
        return
    if event.kind == "dividend" and not basket.rules.returns.kept(event.kind):
        if state.quotes[asset].date < event.date:
            TREATMENTS[event.kind](basket, event)  # This only adjusts a price that is carried forward.
        return
    if event.kind in DISTRIBUTIONS and event.date <= state.rebalanced:
        raise UnavailableError(
            f"It arrived after the units of {state.rebalanced} were set. "
            "Correct that close with tickdex correct."
        )
    if event.date < state.opened - LATE:
        raise UnavailableError(
            f"It arrived over {LATE.days} days late. Correct the closes since then with tickdex correct."
        )
    if event.kind not in DIVIDENDS:
        for due in list(state.receivable):
            basket.reinvest(due, event.date)
    held = set(basket.units()) if basket.rules.one_unit_each else None
    TREATMENTS[event.kind](basket, event)
    if held is not None:
        back_to_one_unit(basket, event, held)
    if event.kind not in _OF_ONE_ASSET:
        basket.forget_sold()
    late = basket.closed is not None and event.date <= basket.closed
    ending = f" late: the closes from {event.date} to {state.closed} do not include it." if late else "."
    basket.note("late-event" if late else "event", f"{event} was applied{ending}")


def _note_ex_date(basket: Basket, event: Event) -> None:
    """Records the ex-date, so that earlier trades cannot price the asset if it joins the index later."""
    if event.kind in DISTRIBUTIONS:
        ex_dates = basket.state.ex_dates
        ex_dates[event.asset] = max(event.date, ex_dates.get(event.asset, event.date))


def _note_successor(basket: Basket, event: Event) -> None:
    note_successor(basket.state.successors, basket.rules, event, lambda: _is_named(basket, event))


def _is_named(basket: Basket, event: Event) -> bool:
    rules = basket.rules
    if rules.followed_list:
        return event.asset in members(basket, event.date)
    return bool(rules.named_assets or rules.weights_list)


def _price_of(basket: Basket, asset: str, day: dt.date) -> Quote | None:
    return basket.state.quotes.get(asset) or basket.last_known(asset, day)


def amend_plans(basket: Basket, event: Event, plans: list[Plan]) -> None:
    """Takes an asset that has left out of the announced rebalances, and gives its weight to any successor."""
    old, (leaves, new) = event.asset, successor_of(basket.rules, event)
    for plan in plans if _concerns(basket, event) else ():
        if not leaves or old not in plan.weights:
            continue
        weight, supply = plan.weights.pop(old), plan.supplies.pop(old, ZERO)
        amount, eve = supply * plan.cap_factors.pop(old, ONE), eve_of(basket, event)
        if new and not basket.laspeyres:
            plan.weights[new] = plan.weights.get(new, ZERO) + weight
        elif new and (sold := basket.last_known(old, eve)) and (bought := _price_of(basket, new, eve)):
            worth = amount * basket.market.splits(old, plan.data_day, eve) * basket.price(sold, eve)
            units = worth / basket.price(bought, eve) / plan.cap_factors.setdefault(new, ONE)
            units /= basket.market.splits(new, plan.data_day, eve)
            plan.weights[new] = plan.weights.get(new, ZERO) + weight
            plan.supplies[new] = plan.supplies.get(new, ZERO) + units
        plan.weights = shares(plan.weights)
        if not new and not plan.weighting:
            basket.checks.plan_shrunk(plan, old)
