"""What happened in an index from one close to a later one, in sentences."""

import datetime as dt
from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise, takewhile
from typing import NamedTuple

from engine.backtest import Backtest, DailyClose
from engine.backtest.daily_run import close_time
from engine.basics.decimals import ONE, ZERO, in_decimal_context, shares
from engine.data.records import Event
from engine.messages.outputs import Component, Composition
from engine.rules.calendar import DAY

_MOVERS = 3
_MOST_OF_A_KIND = 8


class _Day(NamedTuple):
    opening: Composition
    closing: Composition
    left_out: list[Event]


@in_decimal_context
def account_of(run: Backtest, since: dt.date, day: dt.date) -> list[str]:
    """Describes what happened from the close of `since`, with any rebalance at it, to the close of `day`."""
    closes = [close for close in run.closes if since <= close.date <= day]
    # Each close is followed by the opening of the next, whose date is only a guess if the data sets the days.
    stream = run.compositions(("closing", "opening"), since)
    compositions = list(takewhile(lambda each: each.time <= close_time(run.definition, day), stream))
    closings = [each for each in compositions if each.kind == "closing"]
    days = [
        _Day(opening, closing, _dividends_left_out(run, closing))
        for opening, closing in pairwise(compositions)
        if opening.kind == "opening"
    ]
    unpaid = [
        f"{event} is left out, since this is a price index." for each in days for event in each.left_out
    ]
    happenings = [
        *_at_most(_notices(run, since, day), "notices"),
        *_at_most(unpaid, "dividends"),
        *_at_most(_doubts(closes[1:]), "doubts"),
    ]
    return [
        *(happenings or ["There was no event, rebalance or doubt."]),
        *_divisor(closings[0], closings[-1]),
        *_underlying(closes[0], closes[-1]),
        *_movers(days, "its basket" if closes[-1].underlying is not None else "the index"),
    ]


def basis_points(fraction: Decimal, sign: str = "") -> str:
    return f"{fraction * 10_000:{sign},.2f} bp"


def _notices(run: Backtest, since: dt.date, day: dt.date) -> list[str]:
    first, last = close_time(run.definition, since), close_time(run.definition, day)
    return [
        notice.text
        for notice in sorted([*run.log, *run.notices], key=lambda notice: notice.time)
        if first < notice.time <= last or (notice.time == first and notice.kind == "rebalance")
        if notice.kind != "suspect-data"  # The close's doubts say the same.
    ]


def _dividends_left_out(run: Backtest, closing: Composition) -> list[Event]:
    """Returns the dividends that a price index left out on this day.

    They cause no notice, but they explain the gap if the published series is a total return.
    """
    definition, held = run.definition, {part.asset for part in closing.components}
    if definition.layers[0].returns.type != "price":
        return []
    first, last = (definition.price_day(day) for day in (definition.shift(closing.date, -1), closing.date))
    return [
        event
        for event in run.reference.events(first + DAY, last)
        if event.kind == "dividend" and event.asset in held and event.index in (None, definition.id)
    ]


def _doubts(closes: list[DailyClose]) -> list[str]:
    return list(dict.fromkeys(f"In doubt ({d.flag}): {d.reason}" for close in closes for d in close.doubts))


def _at_most(lines: list[str], what: str) -> list[str]:
    more = len(lines) - _MOST_OF_A_KIND
    return lines if more <= 1 else [*lines[:_MOST_OF_A_KIND], f"There are {more:,} more {what}."]


def _divisor(before: Composition, after: Composition) -> Iterator[str]:
    if before.divisor != after.divisor:
        was, now = Decimal(before.divisor), Decimal(after.divisor)
        yield f"The divisor went from {was:.10g} to {now:.10g}, by {basis_points(now / was - 1, '+')}."


def _underlying(before: DailyClose, after: DailyClose) -> Iterator[str]:
    if before.underlying and after.underlying is not None:
        exposure = "" if before.exposure is None else f", at an exposure of {before.exposure:.2%}"
        levels = f"from {before.underlying:f} to {after.underlying:f}"
        yield f"The underlying went {levels} ({after.underlying / before.underlying - 1:+.2%}){exposure}."


def _movers(days: list[_Day], whole: str) -> Iterator[str]:
    """Names the components that moved the level most.

    Moves are measured from each opening to its close, so that a split or a rebalance does not count as one.
    """
    moves: dict[str, Decimal] = {}
    effects: dict[str, Decimal] = {}
    for opening, closing, left_out in days:
        # An opening price is ex-dividend, but the fall to it is a move for an index that is not paid.
        unpaid = {event.asset: event.value or ZERO for event in left_out}
        before = {part.asset: _price(part, unpaid.get(part.asset, ZERO)) for part in opening.components}
        weights = shares(
            {p.asset: Decimal(p.units) * Decimal(p.cap_factor) * before[p.asset] for p in opening.components}
        )
        for part in closing.components:
            if before.get(part.asset):
                move = _price(part) / before[part.asset]
                moves[part.asset] = moves.get(part.asset, ONE) * move
                effects[part.asset] = effects.get(part.asset, ZERO) + weights[part.asset] * (move - 1)
    largest = sorted(filter(effects.get, effects), key=lambda asset: -abs(effects[asset]))[:_MOVERS]
    if largest and len(effects) > 1:
        listed = ", ".join(f"{a} {moves[a] - 1:+.2%} ({basis_points(effects[a], '+')})" for a in largest)
        yield f"What moved {whole} most: {listed}."


def _price(part: Component, dividend: Decimal = ZERO) -> Decimal:
    return (Decimal(part.price) + dividend) * Decimal(part.fx)
