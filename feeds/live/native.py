"""The feed of one venue: spreads its markets over sockets, and delivers their trades."""

import asyncio
import logging
import time
from collections.abc import Callable
from operator import itemgetter

from engine.basics.times import SECOND
from engine.entries.inputs import Report, VenueCoverage
from feeds.live.batcher import TradeBatcher
from feeds.live.connection import SocketConnection
from feeds.live.cursor import ID, REFUSED, SUBSCRIBED, TIME, Attempts, MarketCursor, Move
from feeds.live.failures import explain
from feeds.live.feed import COLD_START, RESUME_HOLDS, FeedStatus, ResumePoint, Wanted, unplanned_from
from feeds.live.pacing import RateLimitedLog, RateLimiter, backoff, last_boundary, now, pause
from feeds.live.recovery import GapRecovery
from feeds.live.rest import Rest, RestError
from feeds.live.settings import FeedSettings
from feeds.live.warm_starts import WarmStarts
from feeds.venues.venue import VenueTrade

log = logging.getLogger(__name__)

HOURLY = 3600
CLOCK_TOLERANCE = 5 * SECOND  # The default `max_ahead` of a pricing.
DELAY_TOLERANCE = 10 * SECOND


class NativeFeed:
    """The feed of a venue that has a module in `feeds.venues`."""

    def __init__(
        self,
        name: str,
        settings: FeedSettings,
        batcher: TradeBatcher,
        warm_starts: WarmStarts,
        resume: ResumePoint = COLD_START,
        on_frame: Callable[[bytes], None] | None = None,
    ) -> None:
        """With `on_frame`, which gets every frame, the feed only listens and fetches no trades."""
        self.name, self.settings, self.on_frame, self._batcher = name, settings, on_frame, batcher
        self.rest = Rest.of_venue(name, settings)
        self.connects = RateLimiter(settings.interval(name, "connect_interval"))
        self.cadence = batcher.cadence
        self.unlisted: set[str] = set()
        self._venue = settings.protocol(name)
        self._status = FeedStatus(name)
        self._resume, self._created = resume, now()
        self._wanted: Wanted = {}
        self._planned: set[str] | None = None  # The symbols that the cursors were last made for.
        self._listed: set[str] | None = None
        self._list_failed = False
        self._once_listed: set[str] = set()
        self._cursors: dict[str, MarketCursor] = {}
        self._connections: list[SocketConnection] = []
        self._recovery = GapRecovery(
            settings, self._status, self.rest, batcher, warm_starts, self._cursors, self._resubscribe
        )
        self.lost = self._recovery.lost
        self._changed, self._list_tried = asyncio.Event(), asyncio.Event()
        self._rate_limited = RateLimitedLog()
        self._down_since: float | None = None
        self._announced_down = False

    @property
    def status(self) -> FeedStatus:
        status = self._status
        failures = [one.failure for one in self._connections if one.failure and not one.serving]
        problems = {failure.cause for failure in failures}
        refused = [cursor for cursor in self._cursors.values() if cursor.refusal.failures]
        problems |= {f"{cursor.symbol} was refused: {cursor.refusal.problem}" for cursor in refused}
        if any(connection.serving for connection in self._connections):
            status.state = "live"
            if self.rest.shut_out:
                failures.append(explain(self.rest.shut_out))
                problems.add(f"its REST API answers {self.rest.shut_out}")
        elif self.idle:
            status.state, problems = "down", {"it lists none of the wanted markets"}
        else:
            status.state = "down" if problems else "connecting"
        status.detail = "; ".join(sorted(problems))[:500]
        status.remedy, status.gaps = failures[0].remedy if failures else "", self.lost.count
        return status

    @property
    def idle(self) -> bool:
        """Says whether the venue lists none of the wanted markets, which is no fault."""
        return self._planned is not None and not self._cursors

    def want(self, wanted: Wanted) -> None:
        if wanted != self._wanted:
            self._wanted = wanted
            self._changed.set()

    def warm_again(self, symbols: set[str]) -> None:
        for cursor in self._cursors.values():
            if cursor.symbol in symbols:
                cursor.warm_start = Attempts(due=0)

    def coverage(self) -> VenueCoverage:
        self._apply_windows()
        moment, boundary = now(), last_boundary()
        through = unplanned_from(self._wanted, self._planned, self._resume, self._created)
        refetching = through < boundary
        hopeful_since = moment - self.settings.reconnect_wait
        for connection in self._connections:
            if connection.serving:
                through = min(through, connection.heard_until)
                refetching |= connection.heard_until < boundary
            shut_out = bool(connection.failure and connection.failure.lasting)
            for cursor in connection.cursors.values():
                if (start := cursor.missing_from()) is None:
                    continue
                through = min(through, start)
                refetching |= any(not gap.routine for gap in cursor.gaps)
                if cursor.outage and cursor.state is not REFUSED and not shut_out:
                    refetching |= cursor.outage.span.end > hopeful_since
        return VenueCoverage(self.name, through, refetching, self.lost.spans(before=through))

    async def run(self) -> None:
        try:
            async with self.rest, asyncio.TaskGroup() as tasks:
                if self.settings.venue(self.name).market_list and self._venue.markets_request:
                    tasks.create_task(self._keep_list())
                    await pause(self._list_tried, 5)
                if not self.on_frame:
                    tasks.create_task(self._recovery.run())
                for connection in self._connections:
                    tasks.create_task(connection.run())
                while True:
                    for connection in self._plan():
                        tasks.create_task(connection.run())
                    self._recovery.review()
                    self._announce()
                    await pause(self._changed, 2 * self.settings.retry)
        finally:
            for cursor in self._cursors.values():
                self._recovery.abandon(cursor, "the feed stopped before it could fetch them")
            for connection in self._connections:
                connection.unsubscribe()
            self.lost.announce()

    async def _keep_list(self) -> None:
        assert self._venue.markets_request
        failures = 0
        while True:
            try:
                listed = await self.rest.read(self._venue.markets_request, self._venue().read_markets)
                if not listed:
                    raise RestError("it is empty")
                self._listed, failures = listed, 0
                self._once_listed |= listed
            except RestError as error:
                failures, self._list_failed = failures + 1, True
                live = self.status.state == "live"  # If it is not, the summary of all venues says why.
                if live and self._listed is None and self._rate_limited.due("list", HOURLY):
                    log.info("%s: no list of markets (%s); trying every wanted one", self.name, error)
            self._list_tried.set()
            self._changed.set()
            await asyncio.sleep(backoff(4 * self.settings.retry, failures) if failures else HOURLY)

    def _plan(self) -> list[SocketConnection]:
        """Brings the cursors into line with what is wanted and listed. Returns any new connections."""
        natives = {self.settings.native(self.name, symbol): symbol for symbol in sorted(self._wanted)}
        for native, cursor in list(self._cursors.items()):
            unlisted = self._listed is not None and native not in self._listed
            # It was tried before the list came. Some venues confirm any name, even another market's.
            if guessed := unlisted and native not in self._once_listed:
                cursor.gaps.clear()
            # A market that left the list may only be halted, so it stays unless it is refused too.
            if natives.get(native) != cursor.symbol or guessed or (unlisted and cursor.state is REFUSED):
                self._recovery.abandon(self._cursors.pop(native), "the market is no longer wanted")
                for connection in self._connections:
                    connection.cursors.pop(native, None)
        known = len(self._connections)
        for name, symbol in natives.items():
            if name and name not in self._cursors and (self._listed is None or name in self._listed):
                cursor = MarketCursor(self._venue, symbol, name, now(), self._resume.logged_until)
                cursor.in_log = symbol in self._resume.last_trades
                cursor.check.due = time.monotonic() + self.settings.check_every
                self._cursors[name] = cursor
                self._connection_for(name).add(cursor)
        self._planned = set(self._wanted)
        self.unlisted = self._planned - {cursor.symbol for cursor in self._cursors.values()}
        if self._wanted and now() > self._created + RESUME_HOLDS:
            self._resume = COLD_START
        self._apply_windows()
        return self._connections[known:]

    def _apply_windows(self) -> None:
        moment = now()
        for cursor in self._cursors.values():
            cursor.need_window(self._wanted.get(cursor.symbol), moment)

    def _connection_for(self, native: str) -> SocketConnection:
        for connection in self._connections:
            if native in connection.places:  # Still subscribed from before, and some venues refuse a repeat.
                connection.restart("a market was wanted again")
                return connection
        for connection in self._connections:
            if len(connection.places) < self._venue.markets_per_socket:
                return connection
        self._connections.append(SocketConnection(self))
        return self._connections[-1]

    def _announce(self) -> None:
        """Tells subscribers about an outage that lasts longer than a reconnection."""
        status = self.status
        if status.state == "live" or self.idle:
            if self._announced_down and not self.idle:
                self._report("venue", f"{self.name} is connected again.")
            self._down_since, self._announced_down = None, False
        elif self._down_since is None:
            self._down_since = time.monotonic()
        elif not self._announced_down and time.monotonic() - self._down_since > 4 * self.settings.silence:
            self._announced_down = True
            text = f"{self.name} is down: {status.detail or 'no answer'}. {status.remedy}"
            self._report("venue", text.strip())

    def deliver(self, trades: list[VenueTrade], cursors: dict[str, MarketCursor]) -> None:
        # `zip(*trades)` would make an iterator for each trade, and keep the garbage collector busy.
        natives = list(map(itemgetter(0), trades))
        present = set(natives)
        if not present <= cursors.keys():
            if wanted := [trade for trade in trades if trade[0] in cursors]:
                self.deliver(wanted, cursors)
            return
        moment = now()
        for native in present:
            cursor = cursors[native]
            if cursor.state is not SUBSCRIBED:
                cursor.move(Move.CONFIRM, moment)
            cursor.check.delivered = True
        if self._venue.consecutive_ids:
            for trade in trades:
                cursor = cursors[trade[0]]
                if trade[1] == cursor.next_id:  # This is what `note` would do, without the cost of a call.
                    cursor.next_id, cursor.last = trade[1] + 1, trade
                else:
                    cursor.note(trade)
            if unsettled := {native for native in present if cursors[native].gaps}:
                self._recovery.gap_opened.set()
                for native, number in {one[0]: one[ID] for one in trades if one[0] in unsettled}.items():
                    cursors[native].socket_has_shown(int(number))
        else:
            for trade in trades:
                cursors[trade[0]].note(trade)
        markets = {native: cursors[native].market for native in present}
        columns = [map(itemgetter(column), trades) for column in range(1, 5)]
        self._batcher.extend(map(markets.__getitem__, natives), *columns)
        self._status.trades += len(trades)
        self._check_time(cursors[natives[-1]], trades[-1][TIME], moment)

    def _check_time(self, cursor: MarketCursor, traded: int, moment: int) -> None:
        # Some venues begin a subscription with past trades, which say nothing of a delay.
        if cursor.subscribed_at < traded < moment - DELAY_TOLERANCE and self._rate_limited.due("behind", 600):
            text = f"{self.name}'s trades arrive {(moment - traded) / SECOND:.0f} s late, so values lag"
            self._report("behind", f"{text}. The feed or the venue is overloaded, or a clock is wrong.")
        elif (ahead := traded - moment) > CLOCK_TOLERANCE and self._rate_limited.due("clock", HOURLY):
            text = f"{self.name}'s clock is {ahead / SECOND:.0f} s ahead of this machine's"
            self._report("clock", f"{text}, so its trades may be left out. Check this machine's time.")

    def unreadable(self, frame: bytes, error: Exception) -> None:
        self._status.unreadable += 1
        if self._rate_limited.due("unreadable", 60):
            count = self._status.unreadable
            log.warning("%s: skipped an unreadable frame, %d so far (%s): %r", self.name, count, error, frame)

    def refused(self, cursor: MarketCursor) -> None:
        # Without its list of markets, a venue is asked for many that it does not have.
        guessed = self._list_failed and self._listed is None and not cursor.has_traded
        if not guessed and self._rate_limited.due(cursor.native, HOURLY):
            self._report(
                "refused", f"{cursor.market}: the subscription was refused: {cursor.refusal.problem}."
            )

    def disconnected(self, reason: str, *, was_open: bool) -> None:
        self._status.reconnects += was_open
        if was_open and self._rate_limited.due("reconnecting", 60):
            log.warning("%s: reconnecting: %s", self.name, reason)
        # A venue that is down altogether is in the summary of all venues, which a recording does not have.
        alone = self.on_frame or any(connection.serving for connection in self._connections)
        if not was_open and alone and self._rate_limited.due("cannot connect", 600):
            log.warning("%s: cannot connect: %s", self.name, reason)

    def _resubscribe(self, cursor: MarketCursor) -> None:
        for connection in self._connections:
            if cursor.native in connection.cursors:
                connection.restart(f"{cursor.symbol} is trading, but its subscription delivers nothing")

    def _report(self, kind: str, text: str) -> None:
        self._batcher.send(Report(kind=kind, text=text))
