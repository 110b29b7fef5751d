"""Records a log with a real Redis, calculator and archiver, from simulated trades dated in the past."""

import contextlib
import tempfile
from collections.abc import AsyncIterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from engine.basics.times import MILLISECOND, SECOND, parse_time
from engine.data.trades import TradeBatch
from engine.definition import parse
from engine.entries import inputs
from engine.entries.inputs import Entry
from feeds.simulated import market
from tickdex.archive.archive import Archive
from tickdex.archive.archiver import Archiver
from tickdex.archive.settings import ArchiveSettings
from tickdex.log import Log, RedisSettings
from tickdex.log.creation import create_log
from tickdex.log.embedded import EmbeddedServer
from tickdex.service.calculator_role import CalculatorRole

START = parse_time("2025-06-02T13:50:00Z")  # Ten minutes before a close.
_ENTRIES_AT_ONCE = 5000


class Recorded:
    """A log that grows on request, with its calculator and its archive."""

    def __init__(self, log: Log, folder: Path, assets: int, venues: int, interval: int) -> None:
        self._interval = interval
        self.log, self.folder, self.time, self.trades, self.entries = log, folder, START, 0, 0
        self.assets = [f"COIN{number}" for number in range(assets)]
        self._markets = [f"venue{venue} {asset}-USD" for venue in range(venues) for asset in self.assets]
        self._ids = np.zeros(len(self._markets), np.int64)
        self._random = np.random.default_rng(1)
        self.archive = Archive.open(ArchiveSettings(), folder)
        self.archiver = Archiver(log, self.archive, ArchiveSettings())
        self._calculator = CalculatorRole(log)

    def definitions(self, singles: int) -> list[Entry]:
        """Defines one index of all the assets, and a reference price for each of the first `singles`."""
        baskets = {"ALL": self.assets} | {asset: [asset] for asset in self.assets[:singles]}
        plain = [
            {"id": name, "interval": f"{self._interval}s", "units": dict.fromkeys(held, 1)}
            for name, held in baskets.items()
        ]
        return [Entry(START, inputs.encode(inputs.Define(parse(item)))) for item in plain]

    async def run(self, seconds: int, rate: float, batch: float) -> None:
        """Logs and calculates `rate` trades a second, about `batch` to an entry, and the ticks."""
        end = self.time + seconds * SECOND
        ticks = range(self.time, end + 1, self._interval * SECOND)[1:]
        entries = self._entries(round(seconds * rate), batch, end)
        entries += [Entry(time, inputs.encode(inputs.Tick())) for time in ticks]
        entries.sort(key=lambda entry: entry.time)
        for at in range(0, len(entries), _ENTRIES_AT_ONCE):
            await self.log.append_at(entries[at : at + _ENTRIES_AT_ONCE])
        self.time, self.entries = end, self.entries + len(entries)
        assert await self._calculator.catch_up()

    def _entries(self, count: int, batch: float, end: int) -> list[Entry]:
        random, self.trades = self._random, self.trades + count
        received = (
            np.sort(random.integers(self.time // MILLISECOND + 1, end // MILLISECOND, count)) * MILLISECOND
        )
        slots = random.integers(len(self._markets), size=count)
        prices, ids = np.empty(count), np.empty(count, np.int64)
        knots = np.linspace(self.time, end, 60).astype(np.int64)
        for number, asset in enumerate(self.assets):
            rows = slots % len(self.assets) == number
            prices[rows] = np.interp(received[rows], knots, market.price(1, asset, knots))
        for slot in range(len(self._markets)):
            rows = np.flatnonzero(slots == slot)
            ids[rows] = self._ids[slot] + np.arange(len(rows))
            self._ids[slot] += len(rows)
        prices = (prices * random.normal(1, 1e-4, count)).round(5)
        sizes = random.exponential(size=count).round(6) + 1e-6
        times = received - random.integers(5_000, 200_000, count)
        cuts = [0, *(1 + np.flatnonzero(random.random(count - 1) < 1 / batch)).tolist(), count]
        names = [self._markets[slot] for slot in slots.tolist()]
        local, entries = np.arange(count, dtype=np.uint32), []
        for first, last in pairwise(cuts):
            rows = slice(first, last)
            trades = TradeBatch(
                names[rows], local[: last - first], times[rows], prices[rows], sizes[rows], ids[rows]
            )
            entries.append(Entry(int(received[last - 1]), trades.pack()))
        return entries


@contextlib.asynccontextmanager
async def recording(assets: int, venues: int, singles: int, interval: int = 15) -> AsyncIterator[Recorded]:
    with tempfile.TemporaryDirectory() as folder:
        server = EmbeddedServer(Path(folder, "valkey"))
        await server.start()
        try:
            async with contextlib.AsyncExitStack() as stack:
                log = await Log.open(RedisSettings(url=server.url))
                stack.push_async_callback(log.close)
                recorded = Recorded(log, Path(folder), assets, venues, interval)
                await create_log(log, True, history=recorded.definitions(singles))
                yield recorded
        finally:
            await server.stop()
