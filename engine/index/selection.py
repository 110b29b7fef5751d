"""Selects the assets of a review: from the universe, or from what a parent index selects.

A parent's level is not calculated. Only its selections are made, each with the previous one's members as
components, so that its buffers work as they do in the parent itself.
"""

import datetime as dt
from contextlib import suppress
from itertools import takewhile

from msgspec.structs import replace

from engine.basics.errors import UnavailableError
from engine.data.records import Event
from engine.definition import Definition
from engine.index.successors import note_successor, successor_of
from engine.rules.calendar import DAY
from engine.rules.review import Review, Selection
from engine.rules.schedule import Cycle, unscheduled
from engine.rules.screens.screen import screened
from engine.rules.universe import Universe


def select(rules: Definition, review: Review) -> list[str]:
    if review.chosen is not None:
        review.reasons.update(dict.fromkeys(review.chosen, "a member already"))
        return review.with_price(review.current(review.chosen))
    if rules.parent:
        return screened(_parent_members(rules.parent, review), rules.screens, review)
    if rules.weighting and rules.weighting.named_assets():
        named = review.current(rules.named_assets)
    elif rules.weights_list and rules.universe == Universe():
        named = review.current(review.members(rules.weights_list) or ())
    else:
        return screened(rules.universe.candidates(review), rules.screens, review)
    # Named assets need a price only at the rebalance.
    return screened(review.with_price(named), rules.screens, review) if rules.screens else named


def _parent_members(parent: Definition, review: Review) -> list[str]:
    """Makes the parent's selections up to this review, and returns its members."""
    latest = None if parent.id in review.parents else _select_first(parent, review)
    reviewed, until = review.parents[parent.id].review, review.cycle.review
    if parent.schedule:
        cycles = parent.schedule.after(parent.calendar, reviewed)
        for cycle in takewhile(lambda cycle: cycle.review <= until, cycles):
            latest = _select_once(parent, review, cycle, cycle.review - DAY) if cycle.selects else latest
    elif reviewed < until:
        latest = _select_once(parent, review, review.cycle, review.day)
    members = _members(parent, review, until)
    review.reasons.update(dict.fromkeys(review.held - members, f"not in {parent.id}"))
    if latest:
        out = latest.reasons.keys() - members
        review.reasons.update({asset: f"not in {parent.id}: {latest.reasons[asset]}" for asset in out})
        for kind, text in latest.warnings:
            review.warn_once(kind, f"In {parent.id}: {text}")
    return review.with_price(review.current(members))


def _select_first(parent: Definition, review: Review) -> Review | None:
    """Makes the parent's first selection: that of its base date if the data reaches it, or else now."""
    based = parent.base.date if parent.base else None
    if based and parent.base and parent.base.weights and based <= review.cycle.review:
        review.parents[parent.id] = Selection(based, sorted(parent.base.weights))
        return None
    firsts = [(unscheduled(based), based)] if based else []
    schedule = parent.schedule if parent.formula == "laspeyres" else None
    if based and schedule and (last := schedule.last(parent.calendar, based, selecting=True)):
        firsts.insert(0, (last, last.review - DAY))
    before = dict(review.parents)
    for cycle, day in firsts:
        if day > review.day:
            break
        first = _select_once(parent, review, cycle, day)
        if review.parents[parent.id].members:
            return first
        review.parents.clear()
        review.parents.update(before)
    if based and based <= review.day:
        text = (
            f"The data does not reach back to the start of {parent.id} on {based}, so its members are "
            "selected as for a new index."
        )
        review.warn_once("missing-data", text)
    return _select_once(parent, review, review.cycle, review.day)


def _select_once(parent: Definition, review: Review, cycle: Cycle, day: dt.date) -> Review:
    """Makes one selection of the parent. If no asset qualifies, the members stay as they are."""
    held = frozenset(_members(parent, review, cycle.review))
    own = review.aside(cycle=cycle, day=day)
    own = replace(own, calendar=parent.calendar, schedule=parent.schedule, held=held, universe=None)
    own.successors = _successors(parent, review, cycle.review)
    selected = select(parent, own)
    if parent.weighting and not parent.weighting.first_buckets():  # An asset without a weight is no member.
        with suppress(UnavailableError):
            selected = list(parent.weighting.sizes(selected, own))
    review.parents[parent.id] = Selection(cycle.review, sorted(selected or held))
    return own


def _members(parent: Definition, review: Review, day: dt.date) -> set[str]:
    """Returns the members of the parent's last selection, as events have changed them since."""
    if not (last := review.parents.get(parent.id)):
        return set()
    members = set(last.members)
    for event in _events(parent, review, last.review + DAY, day):
        leaves, successor = successor_of(parent, event)
        if event.kind == "addition":
            members.add(event.asset)
        elif leaves and event.asset in members:
            members.remove(event.asset)
            members.update([successor] if successor else [])
    return members


def _successors(parent: Definition, review: Review, day: dt.date) -> dict[str, str | None]:
    """Returns the assets that have left the parent permanently. They may differ from the child index's."""
    successors: dict[str, str | None] = {}
    for event in _events(parent, review, dt.date.min, day):
        note_successor(successors, parent, event, lambda: bool(parent.named_assets or parent.weights_list))
    return successors


def _events(parent: Definition, review: Review, first: dt.date, last: dt.date) -> list[Event]:
    events = review.market.reference.events(first, last)
    return [event for event in events if event.index in (None, parent.id)]
