"""What is special to a price-weighted basket: its divisor absorbs each event, and it may follow a list."""

import datetime as dt
from collections.abc import Collection
from itertools import pairwise

from engine.basics.decimals import ONE
from engine.basics.errors import UnavailableError
from engine.data.records import Event
from engine.index.basket import Basket
from engine.index.treatments import eve_of
from engine.rules.calendar import DAY


def back_to_one_unit(basket: Basket, event: Event, held_before: Collection[str]) -> None:
    """Resets every holding to one unit after an event's usual treatment, keeping the resulting level."""
    state, eve = basket.state, eve_of(basket, event)
    level, units, child = basket.level(eve, state.quotes), state.buckets[0], event.other or ""
    if event.kind == "spin_off" and child not in held_before:
        if not state.quotes[child].price:
            raise UnavailableError(f"The divisor needs a price of {child}; give one with the event.")
        del units[child]
    units.update(dict.fromkeys(units, ONE))
    basket.set_level(level, eve)


def members(basket: Basket, day: dt.date) -> set[str]:
    """Returns the members of the list that the basket follows."""
    return basket.market.reference.members(basket.rules.followed_list or "", day) or set()


def list_changes(basket: Basket, day: dt.date) -> list[Event]:
    """Returns the additions and removals in the list since it was last read, unless events have made them.

    Only changes count, so a list that still names an asset does not undo its removal by an event.
    """
    state = basket.state
    if state.listed is None:
        state.listed = sorted(members(basket, state.opened))
    before, now = set(state.listed), members(basket, day)
    joining = [Event(day, asset, "addition") for asset in sorted(now - before) if not basket.holds(asset)]
    return joining + [Event(day, asset, "removal") for asset in sorted(before - now) if basket.holds(asset)]


def coming_list_changes(basket: Basket, day: dt.date, last: dt.date) -> list[Event]:
    """Returns the additions and removals that the list has after `day`, up to `last`."""
    days = [day + offset * DAY for offset in range((last - day).days + 1)]
    lists, changes = {date: members(basket, date) for date in days}, []
    for eve, date in pairwise(days):
        changes += [Event(date, asset, "addition") for asset in sorted(lists[date] - lists[eve])]
        changes += [Event(date, asset, "removal") for asset in sorted(lists[eve] - lists[date])]
    return changes


def note_list_followed(basket: Basket, day: dt.date, changes: list[Event]) -> None:
    """Records the list as read, except for changes that failed, which are tried again.

    A change that failed, came late or used an old price raises a doubt.
    """
    listed, closed = members(basket, day), basket.closed
    last = members(basket, closed) if changes and closed else None
    for change in changes:
        asset, joins = change.asset, change.kind == "addition"
        if basket.holds(asset) != joins:
            listed ^= {asset}
            fault = "is in the list, but could not be applied"
        elif last is not None and (asset in last) == joins:
            fault = f"came late: the list had it already by the close of {closed}"
        elif joins and basket.state.quotes[asset].date < max(q.date for q in basket.state.quotes.values()):
            fault = f"set the divisor at the old price of {basket.state.quotes[asset].date}"
        else:
            continue
        basket.checks.wrong_members(change, f"{change} {fault}.")
    basket.state.listed = sorted(listed)
