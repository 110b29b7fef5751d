"""Starts an index. An underlying or a member that needs a history is first run on daily rows."""

import datetime as dt
from decimal import Decimal

from engine.basics.errors import UnavailableError
from engine.definition import Base, Definition
from engine.index.basket import Prices
from engine.index.days import closes_before
from engine.index.layers import Layers
from engine.index.levels import shown
from engine.index.members import is_open
from engine.index.starts import take_prices
from engine.index.state import ROUTINE, MemberState


def returns_needed(definition: Definition) -> int:
    """Returns how many daily returns of the basket must come before the top overlay's first day."""
    *inner, top = definition.overlays
    return sum(overlay.history for overlay in inner) + top.first_history


def warmed_up(unstarted: Layers, day: dt.date, *, live: bool) -> Layers | None:
    """Returns the layers with their underlying run on daily rows up to `day`.

    Returns None if the underlying has no history and the overlays need none.
    """
    definition, reference = unstarted.definition, unstarted.reference
    if not definition.overlays:
        return None
    unstarted.overlays[-1].require_rates(day, definition.shift(day, 1))
    returns = returns_needed(definition)
    latest = closes_before(definition, reference, day, returns + 1)
    problem = ""
    for first in _first_days(unstarted, day, latest):
        layers = type(unstarted)(definition, reference)
        try:
            _start(layers, first, {}, live=False)
            layers.catch_up(layers.missed(day), live=live)
            layers.open(day)
        except UnavailableError as error:
            problem = str(error)
            if layers.ended:
                raise
        else:
            return layers
    if not returns:
        return None
    name = next(layer.overlay_name for layer in definition.layers if layer.overlay and layer.overlay.history)
    raise UnavailableError(
        f"The {name} needs {returns} daily returns of its underlying, from {latest} on. {problem}"
    )


def started(
    unstarted: Layers,
    warm: Layers | None,
    day: dt.date,
    prices: Prices,
    *,
    live: bool,
    level: Decimal | None = None,
) -> Layers:
    """Returns the index started at `level`, or else at its base level. The given layers are not changed."""
    definition = unstarted.definition
    priced = definition.price_day(day)
    if warm:
        layers = warm.copy()
        layers.reviews = list(warm.reviews)
        layers.state.notes = list(dict.fromkeys(note for note in warm.state.notes if note[0] not in ROUTINE))
        prices = layers.members.priced(day, prices, closing=True)
        take_prices(layers.basket, layers.basket.units(), priced, prices, live=live)
    else:
        layers = type(unstarted)(definition, unstarted.reference)
        layers.members.pasts = unstarted.members.pasts
        _start(layers, day, prices, live=live, level=None if layers.overlays else level)
    if layers.overlays:
        layers.checks.chain_started(priced, warm.state.quotes if warm else {}, prices)
    # This fails at once if an exchange rate is missing.
    underlying = layers.levels(day, layers.state.quotes)[-1]
    for overlay in (overlay for overlay in layers.overlays if not overlay.state.date):
        own = (overlay.definition.base or Base()).level
        if overlay is layers.overlays[-1]:
            overlay.start(day, underlying, level or own)
        else:
            overlay.require_rates(day, definition.shift(day, 1))
            layers.start_inner(overlay, day, underlying)
        underlying = own
    return layers


def _first_days(unstarted: Layers, day: dt.date, latest: dt.date) -> list[dt.date]:
    """Returns the days on which the basket may start, best first."""
    definition, reference, rules = unstarted.definition, unstarted.reference, unstarted.basket.rules
    # The days that the base dates of inner overlays need, then the day that the top overlay needs.
    needed = []
    for number, overlay in enumerate(unstarted.overlays[:-1], 1):
        if based := overlay.base_date:
            *below, top = definition.overlays[number:]
            above = sum(rule.history for rule in below) + top.first_history
            if based > closes_before(definition, reference, day, above + 1 if above else 0):
                returns = f", and {above} of its daily returns must come first" if above else ""
                raise UnavailableError(f"Its underlying {overlay.definition.id} starts on {based}{returns}.")
            history = sum(rule.history for rule in definition.overlays[:number])
            needed.append(closes_before(definition, reference, based, history))
    needed = [*sorted(needed), *([latest] if returns_needed(definition) else [])]
    firsts = [rules.base.date if rules.base else None]
    for first in needed or [day]:
        ample = closes_before(definition, reference, first, 1) if needed else day
        last = rules.schedule.last(rules.calendar, ample) if rules.schedule else None
        firsts += [last.rebalance if last else None, ample, first]
    return [first for first in firsts if first and first <= latest]


def _start(owner: Layers, day: dt.date, prices: Prices, *, live: bool, level: Decimal | None = None) -> None:
    _start_members(owner, day, prices, live=live)
    owner.start(day, prices, live=live, level=level)


def _start_members(owner: Layers, day: dt.date, prices: Prices, *, live: bool) -> None:
    """Starts each member: from its own base date if the data allows that, and otherwise now."""
    members = owner.members
    for name, member in members.layers.items():
        if (base := member.definition.base) and base.date and base.date > day:
            raise UnavailableError(f"Its member index {name} starts on {base.date}.")
    for name, member in members.layers.items():
        if past := member_past(owner, name, day, live=live):
            layers = past.copy()
            layers.state.notes = list(dict.fromkeys(n for n in past.state.notes if n[0] not in ROUTINE))
        else:
            layers = started(member, warmed_up(member, day, live=live), day, prices, live=live)
            if (base := member.definition.base) and base.date and base.date < day:
                text = f"The data does not reach back to its base date, {base.date}, so it starts on {day}."
                layers.basket.note("other-start", text)
        level = past.closing_level if past else None
        if not level or is_open(layers, day):
            _take_first_prices(layers, day, prices, live)
            level = shown(layers.definition, layers.levels(day, layers.state.quotes))
        members.layers[name], owner.state.members[name] = layers, MemberState(layers.state, level)
    members.take_notes()


def member_past(owner: Layers, name: str, day: dt.date, *, live: bool) -> Layers | None:
    """Returns a member as daily rows take it from its base date to `day`, or None if they cannot."""
    member, pasts = owner.members.layers[name], owner.members.pasts
    key = day, member.reference.version, live
    if name not in pasts or pasts[name][0] != key:
        pasts[name] = key, _from_base_date(member, day, live)
    return pasts[name][1]


def _from_base_date(member: Layers, day: dt.date, live: bool) -> Layers | None:
    base = member.definition.base
    if not base or not base.date or base.date >= day:
        return None
    try:
        layers = started(member, warmed_up(member, base.date, live=False), base.date, {}, live=False)
        layers.catch_up(layers.missed(day), live=live)
        if is_open(layers, day):
            layers.open(day)
    except UnavailableError:
        return None
    return layers


def _take_first_prices(member: Layers, day: dt.date, prices: Prices, live: bool) -> None:
    """Stores a member's first prices. A live start refuses old ones, from which the level would jump."""
    definition, earlier = member.definition, member.state.quotes
    for inner in member.members.layers.values():
        if is_open(inner, day):
            _take_first_prices(inner, day, prices, live)
    quotes = member.quotes(day, prices, closing=True)
    old = [asset for asset, quote in quotes.items() if quote.date < day]
    if old and live and (definition.intraday or not definition.close.official) and is_open(member, day):
        raise member.basket.no_price(old)
    member.state.quotes = quotes
    member.checks.chain_started(day, earlier, member.members.priced(day, prices, closing=True))
