"""Makes a venue's REST requests one at a time, in this order of urgency:

1. Gaps on a venue that keeps only its latest trades, since those are soon gone.
2. The warm start of a market that is new to the log, since its trades need a weight.
3. Gaps, which take turns page by page, so that a long one delays no other.
4. The part of a long gap that lies before a close window.
5. Other warm starts.
6. Routine checks, which find what a venue dropped without a trace. They use half the request rate at most.
"""

import asyncio
import time
from collections.abc import Callable
from functools import partial

from engine.basics.times import DAY, HOUR, MINUTE, SECOND, span
from feeds.live.batcher import TradeBatcher
from feeds.live.cursor import ASKED, ID, REFUSED, SUBSCRIBED, TIME, WANTED, IdsDifferError, MarketCursor
from feeds.live.failures import Failure, explain
from feeds.live.feed import FeedStatus
from feeds.live.gap import Gap
from feeds.live.lost_trades import LostTrades
from feeds.live.pacing import backoff, now, pause
from feeds.live.rest import Rest, RestError
from feeds.live.settings import FeedSettings
from feeds.live.warm_starts import HISTORY_HOURS, TRIES, WarmStarts
from feeds.venues.venue import Span, VenueTrade

MOST_PAGES = 2000  # The most pages that are fetched for one gap.
ROUNDS = 6  # How often missing ids are asked for, since REST can lag behind the socket.
CHECK_REACH = 15 * MINUTE
REST_LAG = 20 * SECOND
LONG_GAP = 5 * MINUTE
TOO_OLD = "they are older than max_backfill"


def earliest_fetched(settings: FeedSettings, window_start: int | None) -> int:
    """Returns how far back gaps are fetched: `max_backfill`, or up to a day for a close window."""
    return max(min(now() - span(settings.max_backfill), window_start or now()), now() - DAY)


def patience(settings: FeedSettings, *, shut_out: bool) -> float:
    """Returns how many seconds a gap may go without progress. A venue that refuses us gets fewer."""
    return settings.give_up / 10 if shut_out else settings.give_up


class GapRecovery:
    """Fetches what one venue's cursors lack, and gives up what cannot be fetched."""

    def __init__(
        self,
        settings: FeedSettings,
        status: FeedStatus,
        rest: Rest,
        batcher: TradeBatcher,
        warm_starts: WarmStarts,
        cursors: dict[str, MarketCursor],
        on_silent_subscription: Callable[[MarketCursor], None],
    ) -> None:
        """`on_silent_subscription` is told of a market that trades while its socket delivers nothing."""
        self._settings, self._status, self._rest, self._batcher = settings, status, rest, batcher
        self._warm_starts, self._cursors = warm_starts, cursors
        self._on_silent_subscription = on_silent_subscription
        self._name = status.venue
        self._venue = settings.protocol(self._name)()
        self._next_check = self._last_answer = 0.0
        self._warm_tried: set[str] = set()
        self.gap_opened = asyncio.Event()  # Setting it ends an idle pause.
        self.lost = LostTrades(self._name, batcher)

    async def run(self) -> None:
        while True:
            await self._rest.limiter.free()
            await asyncio.sleep(0)  # A request that is refused without being sent gives no other task a turn.
            self.review()
            await self._do_most_urgent()

    async def _do_most_urgent(self) -> None:
        moment, cursors = time.monotonic(), list(self._cursors.values())
        gaps = [(gap, cursor) for cursor in cursors for gap in cursor.gaps if gap.due <= moment]
        first = min(gaps, key=lambda pair: (pair[0].routine, pair[0].deferred, pair[0].due), default=None)
        cursors = [cursor for cursor in cursors if cursor.state is not REFUSED]
        cold = [one for one in cursors if one.warm_start.due is not None and one.warm_start.due <= moment]
        new = [cursor for cursor in cold if not cursor.in_log and cursor.native not in self._warm_tried]
        if first and not first[0].routine and (self._venue.paging == "latest" or not new):
            await self._fetch(*first)
        elif cold:
            await self._warm(min(new or cold, key=lambda cursor: cursor.warm_start.due or 0))
        elif first and moment >= self._next_check:
            await self._fetch(*first)
            self._next_check = time.monotonic() + 2 * self._rest.limiter.interval
        elif due := [cursor for cursor in cursors if cursor.check.due <= moment and self._venue.paging]:
            for cursor in due:
                self._check(cursor)
        else:
            waiting = any(cursor.gaps or cursor.outage for cursor in cursors)
            await pause(self.gap_opened, self._settings.retry * (0.5 if waiting else 2))

    def review(self) -> None:
        """Schedules new gaps, drops filled ones, and reports those that are getting nowhere."""
        moment, limit = time.monotonic(), patience(self._settings, shut_out=bool(self._rest.shut_out))
        for cursor in self._cursors.values():
            for gap in cursor.gaps[:]:
                # A gap that only waits for its turn is not given up while the venue answers.
                progressed = gap.progressed if gap.problem else max(gap.progressed, self._last_answer)
                if gap.missing == 0:
                    cursor.gaps.remove(gap)
                elif not self._venue.paging:
                    self._give_up(gap, cursor, "it has no REST API for trades")
                elif not gap.progressed:  # A skipped trade may only have been overtaken.
                    gap.due, gap.progressed = moment + self._settings.retry / 2, moment
                    self._divide(gap, cursor)
                elif moment - progressed > limit:
                    self._give_up(gap, cursor, gap.problem or "its REST API was too slow")
            if len(cursor.seen) > 200_000:
                cursor.seen.clear()
        more_may_follow = any(
            cursor.state in (WANTED, ASKED) or any(gap.untried for gap in cursor.gaps)
            for cursor in self._cursors.values()
        )
        self.lost.announce(once_held=2 * self._settings.silence if more_may_follow else 0)

    def abandon(self, cursor: MarketCursor, why: str) -> None:
        for gap in cursor.gaps[:]:
            if gap.missing != 0:
                self._give_up(gap, cursor, why)

    def _divide(self, gap: Gap, cursor: MarketCursor) -> None:
        """Reports what is too old to fetch, and sets aside what comes before a close window."""
        if gap.routine or gap.ids or (cursor.consecutive_ids and gap.span.after is not None):
            return
        earliest, window = earliest_fetched(self._settings, cursor.window_start), cursor.window_start or 0
        if gap.span.end <= earliest:
            self._give_up(gap, cursor, TOO_OLD)
            return
        if gap.span.start < earliest - MINUTE:
            self._give_up(gap.split_off(earliest), cursor, TOO_OLD)
        # Other venues give their newest trades first in any case.
        if self._venue.paging == "forward" and gap.span.start + LONG_GAP < window < gap.span.end:
            earlier = gap.split_off(window)
            earlier.deferred, earlier.due, earlier.progressed = True, gap.due, gap.progressed
            cursor.gaps.append(earlier)

    def _check(self, cursor: MarketCursor) -> None:
        check = cursor.check
        check.due = time.monotonic() + self._settings.check_every
        delivered, recovered = check.delivered, check.recovered
        check.delivered = check.recovered = False
        check.strikes = 0 if delivered or cursor.state is not SUBSCRIBED else check.strikes + recovered
        if check.strikes >= 2:
            self._on_silent_subscription(cursor)
        if any(gap.routine for gap in cursor.gaps):
            return
        if not (cursor.consecutive_ids and check.done_once and cursor.last and cursor.next_id):
            cursor.gaps.append(Gap(Span(max(check.until, now() - CHECK_REACH), now()), routine=True))
        elif not delivered:
            since_last = Span(min(cursor.last[TIME], now()), now(), cursor.next_id - 1)
            cursor.gaps.append(Gap(since_last, routine=True))

    async def _fetch(self, gap: Gap, cursor: MarketCursor) -> None:
        one_short_page = self._venue.paging == "latest" and self._venue.page_size <= 1000
        if gap.span.end - gap.span.start > LONG_GAP and not (gap.routine or one_short_page):
            await self._batcher.spare_time.turn()
        if self._venue.paging == "latest":  # Its page ends now, and must reach back from there.
            gap.left = gap.span if gap.ids else gap.span._replace(end=_present(cursor))
        elif not gap.left:
            gap.left = gap.span if gap.ids or gap.deferred else gap.span._replace(end=_present(cursor))
        try:
            page = await self._page(cursor, gap.left)
            new = cursor.recover(page, gap)
        except IdsDifferError as error:
            gap.problem = str(error)
            return self._later(gap)
        except RestError as error:
            if error.status in (400, 404) and not cursor.has_traded and gap in cursor.gaps:
                return cursor.gaps.remove(gap)  # Some venues confirm a market that they do not have.
            gap.problem = f"REST failed: {error}"
            return self._later(gap)
        self._log(cursor, new)
        gap.due = gap.progressed = self._last_answer = time.monotonic()
        gap.pages, gap.problem = gap.pages + 1, ""
        outcome = gap.turn_page(page, type(self._venue))
        if gap.routine and outcome != "covered" and new[:1] == page[:1] and cursor.state is SUBSCRIBED:
            # The socket missed the page's oldest trade, so it may have missed older ones too.
            gap.routine = cursor.consecutive_ids
        if gap not in cursor.gaps or (outcome == "more" and gap.pages < MOST_PAGES):
            return None
        if gap.missing and gap.failures < ROUNDS and outcome == "covered":
            gap.left = None
            return self._later(gap)
        if gap.routine:
            self._checked(cursor, gap, page, covered=outcome == "covered")
        if gap.missing or (gap.missing is None and outcome != "covered"):
            why = "does not have them" if outcome == "covered" else "does not reach back that far"
            return self._give_up(gap, cursor, f"its REST API {why}")
        return cursor.gaps.remove(gap)

    def _checked(self, cursor: MarketCursor, gap: Gap, page: list[VenueTrade], *, covered: bool) -> None:
        newest = min(page[-1][TIME], gap.span.end) if page else 0
        cursor.compared(gap.span, max(newest, gap.span.end - REST_LAG), covered=covered)
        cursor.forget(cursor.check.until - REST_LAG)
        if self._venue.paging == "latest" and len(page) >= self._venue.page_size:
            # Look again before the only page that there is has turned over.
            lasts = (now() - page[0][TIME]) / SECOND
            cursor.check.due = min(cursor.check.due, time.monotonic() + lasts / 2)

    def _later(self, gap: Gap) -> None:
        gap.due = time.monotonic() + backoff(self._settings.retry, gap.failures)
        gap.failures += 1

    def _give_up(self, gap: Gap, cursor: MarketCursor, why: str) -> None:
        if gap in cursor.gaps:
            cursor.gaps.remove(gap)
        start, end = gap.unfilled
        if gap.routine:
            cursor.forget(now() - CHECK_REACH)
        elif gap.ids:
            self.lost.add_ids(cursor.symbol, start, end, why, gap.ids, gap.missing or 0)
        elif start <= end:
            self.lost.add(cursor.symbol, start, end, why)

    async def _page(self, cursor: MarketCursor, wanted: Span | None) -> list[VenueTrade]:
        request = self._venue.trades_request(cursor.native, wanted)
        page = await self._rest.read(request, partial(self._venue.read_trades, cursor.native))
        return sorted(
            page, key=lambda trade: (trade[ID], 0) if cursor.consecutive_ids else (trade[TIME], trade[ID])
        )

    def _log(self, cursor: MarketCursor, trades: list[VenueTrade]) -> None:
        if not trades:
            return
        _, *columns = zip(*trades, strict=True)
        self._batcher.extend([cursor.market] * len(trades), *columns)
        self._status.trades += len(trades)
        cursor.check.recovered = True
        if trades[0][TIME] < now() - MINUTE and cursor.warm_start.due is None:
            cursor.warm_start.due = time.monotonic()  # Late trades add no volume, so weights need renewing.

    async def _warm(self, cursor: MarketCursor) -> None:
        first_hour, attempts = (now() // HOUR - HISTORY_HOURS + 1) * HOUR, cursor.warm_start
        attempts.due = None
        self._warm_tried.add(cursor.native)
        if not (request := self._venue.candles_request(cursor.native, first_hour, now())):
            return self._warm_starts.go_without(self._name, cursor.symbol, Failure("it has no candles"))
        try:
            candles = await self._rest.read(request, self._venue.read_candles)
            latest = [cursor.last] if cursor.last else []
            if not latest and self._venue.paging:
                latest = await self._page(cursor, None)
        except RestError as error:
            attempts.due = time.monotonic() + backoff(4 * self._settings.retry, attempts.failures)
            attempts.failures += 1
            in_use = cursor.state is SUBSCRIBED or cursor.has_traded  # Otherwise it holds no value up.
            if in_use and (error.lasting or attempts.failures >= TRIES) and not attempts.problem:
                attempts.problem = str(error)
                self._warm_starts.go_without(self._name, cursor.symbol, explain(error))
            return None
        attempts.failures, attempts.problem, self._last_answer = 0, "", time.monotonic()
        return self._warm_starts.send(self._name, cursor.symbol, candles, latest)


def _present(cursor: MarketCursor) -> int:
    """Returns the present time, or that of the last trade if the venue's clock is ahead of ours."""
    return max(now(), min(cursor.last[TIME], now() + HOUR) if cursor.last else 0)
