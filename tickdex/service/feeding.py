"""The feeds role: connects to whatever the calculator's snapshot asks for."""

import asyncio
import contextlib
from collections.abc import Callable

import msgspec

from engine.times import to_micros
from engine.views import Snapshot
from feeds.live import Feeds, FeedSettings
from publishers.source import Connection
from tickdex.log import Log


class Feeding:
    def __init__(
        self, log: Log, settings: FeedSettings, sink: Callable[[bytes], None], not_before: int = 0
    ) -> None:
        """Waits for a snapshot from `not_before`: an earlier one would show gaps that the log has not."""
        self._not_before = not_before
        self._log, self._settings, self._sink = log, settings, sink
        self._feeds = Feeds(settings, sink)

    def connections(self) -> list[Connection]:
        return msgspec.convert(self._feeds.connections(), list[Connection], from_attributes=True)

    async def run(self) -> None:
        self._feeds = feeds = Feeds(self._settings, self._sink)
        while not (snapshot := await self._snapshot()) or to_micros(snapshot.time) < self._not_before:
            await asyncio.sleep(0.05)
        feeds.resume(
            {name: to_micros(venue.last_trade) for name, venue in snapshot.venues.items() if venue.last_trade}
        )
        feeds.want(snapshot.pricings)
        following = asyncio.create_task(self._follow())
        try:
            await feeds.run()
        finally:
            following.cancel()

    async def _follow(self) -> None:
        while True:
            await asyncio.sleep(1)
            if snapshot := await self._snapshot():
                self._feeds.want(snapshot.pricings)

    async def _snapshot(self) -> Snapshot | None:
        with contextlib.suppress(ConnectionError):
            return await self._log.snapshot()
        return None
