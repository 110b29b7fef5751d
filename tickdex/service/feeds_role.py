"""The feeds role: follows the markets that the calculator asks for, and reports how complete the log is.

Coverage goes through the same writer as the trades and after them, so it cannot overtake them. It is held
back while the writer has a backlog, which could still lose some. If the writer does lose any, the feeds start
again from the record in Redis, just as after a crash, and so fetch them anew.
"""

import asyncio
import contextlib
import logging
import secrets
from collections import defaultdict
from typing import TypeVar

import msgspec
from msgspec import Struct, field

from engine.basics.formats import check_json_format
from engine.basics.times import to_micros
from engine.entries import inputs
from engine.messages.views import Snapshot
from feeds.live import Feeds, FeedSettings
from feeds.live.feed import ResumePoint
from feeds.live.pacing import WRITE_AT, seconds_until
from publishers.source import Connection
from tickdex.log import Log
from tickdex.log.writer import Writer
from tickdex.service.jobs import cancel

logger = logging.getLogger(__name__)

_FORMAT = 1
_PROGRESS, _OPEN_GAPS = "feed progress", "open gaps"


class _Progress(Struct):
    """Kept in Redis for the next process: each venue's trades from before this are logged, or reported."""

    format: int = _FORMAT
    logged_until: dict[str, int] = field(default_factory=dict)


class _OpenGaps(Struct):
    """The record that release 0.1.0 kept instead: when each unfilled gap began, by venue and symbol."""

    open: dict[str, dict[str, int]] = field(default_factory=dict)


_Record = TypeVar("_Record", _Progress, _OpenGaps)


class FeedsRole:
    """Runs the feeds for the markets that the indices need, from where the log's trades end."""

    def __init__(self, log: Log, settings: FeedSettings, writer: Writer, not_before: int = 0) -> None:
        """The feeds wait for a snapshot from `not_before` on. An earlier one would show false gaps."""
        self._not_before = not_before
        self._log, self._settings, self._writer = log, settings, writer
        self._feeds = Feeds(settings, writer.put)
        self._calculation = 1
        self._name, self._losses = "", 0  # The running feeds' name, and the writer's losses at their start.
        self._starts: dict[str, int] = {}  # From when the running feeds fetch each venue.
        self._noted: set[str] = set()

    def connections(self) -> list[Connection]:
        return msgspec.convert(self._feeds.connections(), list[Connection], from_attributes=True)

    async def run(self) -> None:
        while True:
            await self._run_until_trades_are_lost()
            logger.warning("Some trades did not reach the log, so the feeds start again to fetch them.")

    async def _run_until_trades_are_lost(self) -> None:
        while not (snapshot := await self._snapshot()) or to_micros(snapshot.time) < self._not_before:
            await asyncio.sleep(0.05)
        self._name, self._losses = secrets.token_hex(4), self._writer.losses
        self._feeds = Feeds(self._settings, self._writer.put, await self._resume_points(snapshot))
        self._want(snapshot)
        self._starts, self._noted = {}, set()
        await self._note_new_venues()
        jobs = [self._feeds.run(), self._follow_snapshots(), self._vouch()]
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            await next(asyncio.as_completed(tasks))
        finally:
            for task in tasks:
                await cancel(task)

    async def _resume_points(self, snapshot: Snapshot) -> dict[str, ResumePoint]:
        ends = {name: to_micros(one.last_trade) for name, one in snapshot.venues.items() if one.last_trade}
        for name, gaps in (await self._recall(_OPEN_GAPS, _OpenGaps)).open.items():
            ends[name] = min([ends.get(name, to_micros(snapshot.time)), *gaps.values()])
        ends |= (await self._recall(_PROGRESS, _Progress)).logged_until
        last_trades: defaultdict[str, dict[str, int]] = defaultdict(dict)
        for pricing in snapshot.pricings:
            for market in (market for asset in pricing.assets.values() for market in asset.markets):
                last_trades[market.venue][market.symbol] = to_micros(market.last_trade)
        return {name: ResumePoint(end, last_trades[name]) for name, end in ends.items()}

    async def _follow_snapshots(self) -> None:
        while True:
            await asyncio.sleep(1)
            if snapshot := await self._snapshot():
                self._want(snapshot)
                with contextlib.suppress(ConnectionError):
                    await self._note_new_venues()

    async def _note_new_venues(self) -> None:
        """Records where new venues start. The next process would otherwise resume from their last trade."""
        if self._noted.issuperset(self._feeds.venues):
            return
        self._starts = {venue.venue: venue.through for venue in self._feeds.coverage()} | self._starts
        await self._remember({name: start for name, start in self._starts.items() if name not in self._noted})
        self._noted = set(self._starts)

    def _want(self, snapshot: Snapshot) -> None:
        starts = {
            name: to_micros(one.window_start) for name, one in snapshot.indices.items() if one.window_start
        }
        self._calculation = snapshot.calculation
        changed = self._feeds.want(snapshot.pricings, starts)
        if changed and not self._writer.backlogged and self._writer.losses == self._losses:
            # Otherwise a close could be sealed on the first venue's trades, before the others' come.
            self._report(self._feeds.coverage())

    def _report(self, venues: list[inputs.VenueCoverage]) -> None:
        if self._calculation >= 2:  # Release 0.1.0 cannot read it.
            self._writer.put(inputs.encode(inputs.Coverage(venues, self._name)))
            self._feeds.mark_reported(venues)

    async def _vouch(self) -> None:
        """Writes coverage in every period, and returns once the writer has lost something."""
        earlier: dict[str, int] = {}
        taken = 0
        while True:
            await asyncio.sleep(seconds_until(WRITE_AT))
            while self._writer.backlogged:
                await asyncio.sleep(0.05)
            venues = self._feeds.coverage()
            if self._writer.losses != self._losses:
                return
            self._report(venues)
            latest = {venue.venue: venue.through for venue in venues}
            logged_until = {name: min(latest[name], earlier[name]) for name in latest.keys() & earlier}
            needed, earlier, taken = taken, latest, self._writer.taken
            # The next process fetches nothing from before this, and could not send it again after a failover.
            with contextlib.suppress(ConnectionError):
                if await self._writer.is_durable(needed) and self._writer.losses == self._losses:
                    await self._remember(logged_until)

    async def _remember(self, logged_until: dict[str, int]) -> None:
        if logged_until:
            others = (await self._recall(_PROGRESS, _Progress)).logged_until
            record = _Progress(logged_until=others | logged_until)
            await self._log.memory.remember(_PROGRESS, msgspec.json.encode(record))

    async def _recall(self, name: str, shape: type[_Record]) -> _Record:
        data = await self._log.memory.recall(name) or b"{}"
        check_json_format(f"The record of {name}", data, _FORMAT)
        return msgspec.json.decode(data, type=shape)

    async def _snapshot(self) -> Snapshot | None:
        with contextlib.suppress(ConnectionError):
            return await self._log.snapshot()
        return None
