"""What is known to have been logged of one market, and what may be missing. No I/O and no clock.

A market's subscription is in one of four states, and `MOVES` has every way between them. Two moves do more:
leaving SUBSCRIBED begins an `outage`, and entering it turns that outage into a gap to be fetched.

Invariants:
- A market has an `outage` exactly while it is not SUBSCRIBED.
- A live trade is always logged, repeated or not. The calculator drops repeats, and a mistake here must
  never lose a trade. Only fetched trades are filtered, to keep the log small.
- Where ids count up, each id from `first_id` up to `next_id` has been logged, or lies in a gap, or has been
  reported. Elsewhere `seen` has the ids logged lately.
- A gap ends only by being filled or by being reported. The exception is a routine check, which has no
  reason to think that anything is missing; it becomes an ordinary gap when it finds one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Final

from engine.basics.times import MINUTE, SECOND
from engine.data.trades import market_name
from feeds.live.gap import Gap
from feeds.venues.venue import Span, Venue, VenueTrade

ID: Final = 1
TIME: Final = 2
MOST_HOLES = 16  # Further runs of missing ids join the last, which bounds requests and notices.


class State(Enum):
    """Where a market's subscription stands."""

    WANTED = auto()
    ASKED = auto()
    SUBSCRIBED = auto()
    REFUSED = auto()


class Move(Enum):
    """What can happen to a subscription."""

    ASK = auto()  # The request is sent.
    CONFIRM = auto()  # The venue says yes, or simply sends a trade.
    REFUSE = auto()  # The venue says no, or never answers.
    DISCONNECT = auto()


WANTED, ASKED, SUBSCRIBED, REFUSED = State
ASK, CONFIRM, REFUSE, DISCONNECT = Move

# fmt: off
MOVES: Final = {
    WANTED:     {ASK: ASKED, CONFIRM: SUBSCRIBED,                  DISCONNECT: WANTED},
    ASKED:      {            CONFIRM: SUBSCRIBED, REFUSE: REFUSED, DISCONNECT: WANTED},
    SUBSCRIBED: {            CONFIRM: SUBSCRIBED,                  DISCONNECT: WANTED},
    REFUSED:    {ASK: ASKED, CONFIRM: SUBSCRIBED,                  DISCONNECT: REFUSED},
}
# fmt: on


class IdsDifferError(Exception):
    """The REST API has trades that the socket also had, under other ids. Logging them would count twice."""


@dataclass
class Attempts:
    """Tracks a task that is retried until it works. `due` is a monotonic time, or None once it has."""

    due: float | None = None
    failures: int = 0
    problem: str = ""


@dataclass
class RoutineCheck:
    """How far the socket's trades have been compared with the REST API's."""

    until: int
    due: float = 0
    done_once: bool = False  # The first check also finds losses from before the first id.
    delivered: bool = False  # The socket has brought trades since the last check.
    recovered: bool = False  # The REST API has brought trades since the last check.
    strikes: int = 0  # Checks in a row at which only the REST API had brought any.


class MarketCursor:
    """Follows one market's subscription and trade ids, and so knows which spans have to be fetched."""

    def __init__(
        self, venue: type[Venue], symbol: str, native: str, now: int, logged_until: int | None
    ) -> None:
        """On a restart, the log has the venue's trades from before `logged_until`."""
        self.symbol, self.native, self.market = symbol, native, market_name(venue.name, symbol)
        self.consecutive_ids = venue.consecutive_ids
        self.in_log = False  # The log had a price for it when the feed started.

        self.state = WANTED
        self.subscribed_at = 0
        self.followed_from = logged_until  # None while nothing from before the first subscription is needed.
        self.window_start: int | None = None  # When the window of the next close that counts it begins.
        # A minute more is fetched, since the venue's clock may differ from ours.
        start = now if logged_until is None else logged_until - MINUTE
        self.outage: Gap | None = Gap(Span(start, now), logged_until=logged_until or 0)
        self.gaps: list[Gap] = []

        self.last: VenueTrade | None = None
        self.first_id: int | None = None
        self.next_id: int | None = None
        self.seen: dict[int | str, VenueTrade] = {}

        self.check = RoutineCheck(now)
        self.refusal = Attempts()
        self.warm_start = Attempts(due=0)

    @property
    def has_traded(self) -> bool:
        """Says whether a trade was ever seen. If none was, the venue may have no such market."""
        return self.in_log or self.last is not None

    def move(self, move: Move, now: int, *, logged_until: int = 0) -> None:
        """On a disconnection, `logged_until` is a time at which the socket surely still worked."""
        before, self.state = self.state, MOVES[self.state][move]
        if before is not SUBSCRIBED and self.state is SUBSCRIBED:
            self._end_outage(now)
        elif before is SUBSCRIBED and self.state is not SUBSCRIBED:
            self.outage = Gap(self._since_last_known(now), logged_until=logged_until)

    def _end_outage(self, now: int) -> None:
        assert self.outage
        outage, self.outage = self.outage, None
        self.subscribed_at, self.refusal, self.check.strikes = now, Attempts(), 0
        if self.followed_from is None:
            if now - outage.span.start <= 30 * SECOND:
                self.followed_from = now
                return
            self.followed_from = outage.span.start
        outage.span = outage.span._replace(end=now)
        self.gaps.append(outage)

    def _since_last_known(self, now: int) -> Span:
        if self.consecutive_ids and self.next_id is not None and self.last:
            return Span(min(self.last[TIME], now), now, self.next_id - 1)
        if self.last and self.check.until <= self.last[TIME] <= now:
            return Span(self.last[TIME], now, self.last[ID] if isinstance(self.last[ID], int) else None)
        return Span(self.check.until, now)

    def need_window(self, start: int | None, now: int) -> None:
        """Notes that a close needs every trade from `start` on, and opens a gap for any that are missing."""
        self.window_start = start
        if start is None or start >= (now if self.followed_from is None else self.followed_from):
            return
        if self.subscribed_at:
            self.gaps.append(Gap(Span(start, self.followed_from or now), deferred=True))
        elif self.outage:
            span = self.outage.span
            self.outage = Gap(span._replace(start=min(start, span.start)), logged_until=start)
        self.followed_from = start

    def missing_from(self) -> int | None:
        """Returns the start of the oldest gap or outage that is neither filled nor reported."""
        starts = [gap.unfilled[0] for gap in self.gaps if not gap.routine and gap.missing != 0]
        if self.outage and (self.has_traded or not self.refusal.failures):
            starts.append(self.outage.unfilled[0])
        return min(starts, default=None)

    def note(self, trade: VenueTrade) -> bool:
        """Takes a trade into account, and says whether it is new."""
        _, number, time, _, _ = trade
        latest = self.last[TIME] if self.last else 0
        if not self.consecutive_ids or isinstance(number, str):
            new = number not in self.seen
            self.seen[number] = trade
        elif self.next_id is None or number >= self.next_id:
            self.reach(number - 1, time)
            self.first_id = number if self.first_id is None else self.first_id
            self.next_id, self.last = number + 1, trade
            return True
        elif gap := next((gap for gap in self.gaps if gap.ids and number in gap.ids), None):
            new = number not in gap.found
            gap.found.add(number)
        elif new := time > latest + SECOND:  # A later trade with a lower id: the count has begun again.
            self.next_id = number + 1
        if time >= latest:
            self.last = trade
        return new

    def reach(self, number: int, time: int) -> None:
        """Notes that the ids had reached `number` by `time`, and opens a gap for any that were skipped."""
        if self.next_id is None or number < self.next_id or not self.last:
            return
        start = self.last[TIME] if self.last[TIME] <= time else time - MINUTE
        gap = Gap(Span(start, time, self.next_id - 1, number + 1), range(self.next_id, number + 1))
        holes = [hole for hole in self.gaps if hole.ids]
        if len(holes) < MOST_HOLES or not holes[-1].absorb(gap):
            self.gaps.append(gap)
        self.next_id = number + 1

    def socket_has_shown(self, number: int) -> None:
        """Drops the gaps of outages. With the newest id known, skipped ids say exactly what is missing."""
        self.gaps = [
            gap
            for gap in self.gaps
            if gap.ids or gap.routine or gap.span.after is None or number < gap.span.after
        ]

    def recover(self, page: Sequence[VenueTrade], gap: Gap) -> list[VenueTrade]:
        """Returns those trades of a fetched page that have to be logged."""
        if self.consecutive_ids and gap.span.after is not None:
            return [trade for trade in page if self.note(trade)]
        if self.seen and not any(trade[ID] in self.seen for trade in page):
            logged = {(time // SECOND, price, size) for _, _, time, price, size in self.seen.values()}
            if any((time // SECOND, price, size) in logged for _, _, time, price, size in page):
                raise IdsDifferError("its REST API and its socket give the same trade different ids")
        # Some venues give whole seconds. Ids before the first one noted cannot have been logged.
        end = gap.span.end + SECOND if gap.deferred else math.inf
        inside = [trade for trade in page if gap.span.start - SECOND < trade[TIME] < end]
        return [
            t for t in inside if self.note(t) or (self.consecutive_ids and int(t[ID]) < (self.first_id or 0))
        ]

    def compared(self, span: Span, until: int, *, covered: bool) -> None:
        """Notes that a routine check of `span` has ended. The trades before `until` need no other."""
        self.check.until, self.check.done_once = max(self.check.until, until), True
        if covered and self.outage and span.start <= self.outage.unfilled[0] < until:
            self.outage = Gap(Span(until, max(until, span.end)))
            self.followed_from = self.followed_from or span.start

    def forget(self, before: int) -> None:
        self.seen = {key: trade for key, trade in self.seen.items() if trade[TIME] >= before}
