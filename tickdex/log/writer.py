"""The feeds' way into the log: it never blocks, keeps order, and writes each payload exactly once.

Payloads are numbered, and Redis stores with them how many it has. So a write whose answer never came is
simply repeated, and one that a failover undid is noticed and sent again. Spooled payloads always have lower
numbers than those in memory.
"""

import asyncio
import contextlib
import logging
import secrets
import time
from collections import deque
from collections.abc import Iterable
from pathlib import Path

from prometheus_client import Counter, Gauge

from engine.basics.errors import InputError, NewerFormatError
from engine.basics.times import SECOND, format_time
from engine.data.trades import MAGIC
from engine.entries import inputs
from tickdex.log.numbered import NumberedAppends
from tickdex.log.outage import Outage
from tickdex.log.spool import Spool, write_durably
from tickdex.log.streams import Log

logger = logging.getLogger(__name__)

WRITTEN = Counter("tickdex_log_written_bytes", "Bytes that feeds and providers have put in the log")
WAITING = Gauge("tickdex_log_waiting_bytes", "Bytes in memory or in the spool that Redis does not have yet")
DROPPED = Counter("tickdex_log_dropped_trades", "Trades lost because the spool was full or failed")

SPILL_AFTER = 0.25  # Seconds without progress, after which payloads go to disk.
_BYTES_PER_CALL = 2 << 20
_IN_MEMORY = 128 << 20
_KEPT = 16 << 20  # Bytes that are kept after Redis has acknowledged them, in case a failover undoes that.
_LOSS = "loss"


class Writer:
    """Takes payloads from the feeds and gets them into the log, by way of the spool while Redis is away."""

    def __init__(self, log: Log, folder: Path, limit: int) -> None:
        """At most `limit` bytes wait for Redis, in `folder`."""
        self._appends, self._folder, self._limit = NumberedAppends(log), folder, limit
        self._name = f"{time.time_ns() // 10**6}-{secrets.token_hex(4)}"
        self._spool: Spool | None = None
        self._queue: deque[bytes] = deque()
        self._first = 1  # The number of the queue's first payload.
        self._queued = 0
        self._sent: deque[tuple[int, bytes]] = deque()
        self._kept = 0
        self._dropped: tuple[int, int, int] | None = None  # How many trades, from when, and until when.
        self.losses = 0  # Rises whenever payloads that it was given turn out not to be in the log.
        self._ready = asyncio.Event()
        self._redis = Outage(logger, "Trades are going to the spool", "Trades are reaching Redis again.")
        self._disk = Outage(logger, "The spool cannot be written", "Trades no longer wait for the spool.")
        WAITING.set_function(lambda: self.waiting)

    @property
    def waiting(self) -> int:
        return self._queued + (self._spool.size if self._spool else 0)

    @property
    def problem(self) -> str | None:
        if self._dropped:
            return "The spool is full, and trades are being lost."
        return self._disk.problem or self._redis.problem

    @property
    def backlogged(self) -> bool:
        """Says whether payloads are piling up, in which case some of them may yet be lost."""
        return bool(self.problem or (self._spool and self._spool.files))

    @property
    def taken(self) -> int:
        """How many payloads it has taken so far."""
        return self._first + len(self._queue) - 1

    async def is_durable(self, count: int) -> bool:
        """Says whether the first `count` payloads would survive in the log without this process."""
        return await self._appends.durable_count(self._name) >= count

    def put(self, payload: bytes) -> None:
        if self._queued < _IN_MEMORY and self.waiting < self._limit:
            self._enqueue(payload)
            return
        trades = int.from_bytes(payload[4:8], "little") if payload.startswith(MAGIC) else 0
        now = time.time_ns() // 10**9 * SECOND
        if not self._dropped:
            logger.error("The spool is full. Trades are being lost until Redis is back.")
        before, since, _ = self._dropped or (0, now, now)
        self._dropped = before + trades, since, now + SECOND
        self.losses += 1
        DROPPED.inc(trades)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(self._keep_spilling())
            for spool in Spool.abandoned(self._folder):
                await self._adopt(spool)
            while True:
                await self._ready.wait()
                await self._drain(retry=True)
                self._ready.clear()

    async def close(self) -> None:
        """Sends what is left once `run` has ended. What Redis does not take is spooled for the next start."""
        with contextlib.suppress(OSError):
            async with asyncio.timeout(3):
                await self._drain(retry=False)
                await self._appends.forget(self._name)
        await self._spill()
        if self._queue:
            logger.error("%d batches of trades could be neither logged nor spooled.", len(self._queue))
        if self._spool:
            self._spool.close(remove=not self._spool.files and not self._dropped)

    def _enqueue(self, payload: bytes) -> None:
        self._queue.append(payload)
        self._queued += len(payload)
        self._ready.set()

    def _release(self, count: int) -> None:
        """Forgets the payloads up to number `count`, which are now in Redis or in the spool."""
        while self._queue and self._first <= count:
            self._queued -= len(self._queue.popleft())
            self._first += 1

    async def _drain(self, *, retry: bool) -> None:
        while self.waiting or self._dropped:
            try:
                if self._spool and self._spool.files:
                    await self._send_oldest(self._spool)
                elif self._queue:
                    first, payloads = self._first, _take_for_one_call(self._queue)
                    await self._send(first, payloads)
                    self._release(first + len(payloads) - 1)
                self._redis.end()
                if not self._queue:
                    self._disk.end()  # Nothing is left to spill, so no write to the spool would ever end it.
            except ConnectionError as error:
                if not retry:
                    raise
                self._redis.note(error)
                await asyncio.sleep(0.1)
                continue
            if self._dropped and self.waiting < self._limit // 2:
                self._enqueue(_loss_report(*self._dropped))
                self._dropped = None
                if self._spool:
                    with contextlib.suppress(OSError):
                        (self._spool.folder / _LOSS).unlink()

    async def _send(self, first: int, payloads: list[bytes]) -> None:
        count = await self._appends.append(self._name, first, payloads, rewinds=True)
        if count < first - 1:
            await self._send_again(count)
            await self._appends.append(self._name, first, payloads, rewinds=False)
        for number, payload in enumerate(payloads, first):
            if not self._sent or number > self._sent[-1][0]:
                self._sent.append((number, payload))
                self._kept += len(payload)
        while self._kept > _KEPT or len(self._sent) > 20_000:
            self._kept -= len(self._sent.popleft()[1])
        WRITTEN.inc(sum(map(len, payloads)))

    async def _send_again(self, count: int) -> None:
        undone = [(number, payload) for number, payload in self._sent if number > count]
        # A log rebuilt from the archive reports its own loss.
        if not undone or (not count and await self._appends.lost_only_its_counts()):
            self.losses += 1
            return
        await self._appends.append(self._name, undone[0][0], [item for _, item in undone], rewinds=False)
        logger.warning("Redis had lost %d batches of trades; they were sent again.", len(undone))
        if missing := undone[0][0] - count - 1:
            self.losses += 1
            self._enqueue(_report(f"Redis lost {missing} batches of trades that it had accepted."))

    async def _send_oldest(self, spool: Spool) -> None:
        try:
            first, payloads = await asyncio.to_thread(spool.oldest)
        except NewerFormatError:
            raise
        except (InputError, OSError) as error:
            logger.error("Spooled trades are lost: %s", error)
            self.losses += 1
            self._enqueue(
                _report("Some trades that were spooled while Redis was away could not be read back.")
            )
        else:
            if spool is self._spool:
                await self._send(first, payloads)
            else:
                await self._appends.append(spool.writer, first, payloads, rewinds=False)
        with contextlib.suppress(OSError):  # A file that stays is sent again by the next process, harmlessly.
            spool.drop_oldest()

    async def _adopt(self, spool: Spool) -> None:
        try:
            while spool.files:
                try:
                    await self._send_oldest(spool)
                except ConnectionError as error:
                    self._redis.note(error)
                    await asyncio.sleep(0.1)
            with contextlib.suppress(FileNotFoundError):
                self._enqueue((spool.folder / _LOSS).read_bytes())
        finally:
            spool.close(remove=not spool.files)

    async def _keep_spilling(self) -> None:
        while True:
            newest = self.taken
            await asyncio.sleep(SPILL_AFTER)
            if self._first <= newest or self._dropped:
                await self._spill()

    async def _spill(self) -> None:
        if not self._queue and not self._dropped:
            return
        try:
            self._spool = spool = self._spool or Spool.create(self._folder / self._name)
            last = self.taken
            while self._first <= last:
                first, payloads = self._first, _take_for_one_call(self._queue)
                spool.add(await asyncio.to_thread(spool.write, first, payloads))
                self._release(first + len(payloads) - 1)
                self._ready.set()
            if self._dropped:
                write_durably(spool.folder / _LOSS, _loss_report(*self._dropped))
        except OSError as error:
            self._disk.note(error)
        else:
            self._disk.end()


def _take_for_one_call(payloads: Iterable[bytes]) -> list[bytes]:
    taken, size = [], 0
    for payload in payloads:
        taken.append(payload)
        size += len(payload)
        if size >= _BYTES_PER_CALL:
            break
    return taken


def _report(text: str) -> bytes:
    return inputs.encode(inputs.Report(kind="gap", text=text))


def _loss_report(trades: int, start: int, end: int) -> bytes:
    return _report(
        f"{trades} trades received from {format_time(start)} to {format_time(end)} were lost: "
        "Redis was away and the spool was full."
    )
