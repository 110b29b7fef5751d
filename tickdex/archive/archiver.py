"""The archiver role: copies the log to the tail, seals segments, and trims Redis behind them.

Invariants:
- Redis is trimmed only to the end of a segment, which is a checkpoint. While the store fails, Redis keeps
  everything, and the archiver says so and tries again.
- Redis holds the hash of the newest manifest entry. An archive that lacks that entry is not written to.
- While Redis is full, or something else has removed part of a stream, it seals and trims at every checkpoint.
  That frees the memory, and moves the hole to where the archive answers for it.
- After any failure it starts afresh from what the store holds.
"""

import asyncio
import logging
import time
from contextlib import suppress

import msgspec
from msgspec import Struct
from prometheus_client import Counter, Gauge

from engine.basics.errors import InputError
from engine.basics.times import MILLISECOND, SECOND, format_time, span
from engine.entries.inputs import Entry, Report
from engine.messages.outputs import Output
from publishers.source import TooOldError
from tickdex.archive.archive import Archive
from tickdex.archive.manifest import DamagedError, Link, Point, entry_name
from tickdex.archive.sealing import seal
from tickdex.archive.settings import ArchiveSettings
from tickdex.archive.tail import BrokenTailError
from tickdex.log import FullError, Log, LostError, Position, RemovedError
from tickdex.log.removals import STREAMS, removed_keys
from tickdex.log.retention import newest_entry, oldest_entry, trim

# A segment is sealed after this much log. That bounds Redis's memory, and how far `explain` must calculate.
SEAL_BYTES = 64 << 20
STATUS_NAME = "archive"
_PIECE_BYTES = 8 << 20
_PIECE_MESSAGES = 20_000
_MESSAGE_BYTES = 300  # The rough size of one message.
_READ_ENTRIES = 1000
_OFFSET = 0.1  # How many seconds after a whole second a pass begins.
_BROKEN = (
    "inputs were removed from Redis before it had them. Have the log rebuilt now, since all that follows "
    "them will be lost"
)

_logger = logging.getLogger(__name__)
_FAILING = Gauge("tickdex_archive_failing", "1 while the archive cannot be written")
_FAILURES = Counter("tickdex_archive_failures", "Attempts to write the archive that failed")
_SEALED = Gauge("tickdex_archive_sealed_timestamp_seconds", "Log time at the end of the newest segment")


class ArchiveStatus(Struct):
    """What the archiver leaves in Redis, for other processes and for `verify`."""

    number: int = 0
    sha256: str = ""
    copied: int = 0
    problem: str | None = None
    reason: str | None = None  # The system's words for the problem, such as a full disk, without any path.

    @classmethod
    async def of(cls, log: Log) -> "ArchiveStatus":
        data = await log.memory.recall(STATUS_NAME)
        return msgspec.json.decode(data, type=cls) if data else cls()

    def check(self, archive: Archive) -> None:
        if archive.manifest.read(self.number).sha256 != self.sha256:
            raise DamagedError(f"{entry_name(self.number)} was altered: its hash is not the one in the log.")


async def archive_health(log: Log) -> tuple[float | None, str | None]:
    """Returns the seconds by which the archive trails the calculator, and its problem if it has one."""
    known, progress = await ArchiveStatus.of(log), await log.progress()
    # If no archiver has ever run, the lag counts from the oldest entry, since Redis grows then too.
    copied = known.copied or (await oldest_entry(log)).time
    lag = max(0, progress.position.ms * MILLISECOND - copied) / SECOND if copied else None
    return lag, known.problem


class Archiver:
    """Moves the log from Redis to the archive, in one pass every few seconds."""

    def __init__(self, log: Log, archive: Archive, settings: ArchiveSettings) -> None:
        self._log, self._archive, self._settings = log, archive, settings
        self._head: Link | None = None
        self._copied = Point()
        self._unsealed_bytes = 0
        self._memory: dict[str, bytes] | None = None
        self._noted: tuple[Position, dict[str, bytes]] | None = None
        self._problem: str | None = None
        self._urgent = False

    async def run(self) -> None:
        while True:
            await self.attempt()
            # Each pass begins just after a whole second, so that it is seldom in the way of a boundary.
            await asyncio.sleep(span(self._settings.copy_every) / SECOND - (time.time() - _OFFSET) % 1)

    async def flush(self) -> None:
        """Seals everything up to the newest checkpoint."""
        await self.attempt(flush=True)

    async def attempt(self, *, flush: bool = False) -> None:
        # The other roles report it if Redis is away.
        with suppress(ConnectionError):
            try:
                await self._pass_with_retry(flush)
            except RemovedError:
                self._head = None
                _FAILURES.inc()
                await self._report(f"The archive cannot be written: {_BROKEN}.", _BROKEN)
            except ConnectionError:
                self._head = None
                raise
            except (OSError, InputError, LostError, TooOldError) as error:
                self._head = None
                _FAILURES.inc()
                await self._report(
                    f"The archive at {self._archive.store} cannot be written: {error}",
                    getattr(error, "strerror", None),
                )
            else:
                await self._report(None)

    async def _pass_with_retry(self, flush: bool) -> None:
        """Runs a pass, and a second one if the first fails in a way that copying afresh puts right."""
        try:
            await self._pass(flush)
        except (LostError, TooOldError, BrokenTailError):
            self._head = None
            await self._pass(flush, recopy=True)

    async def _report(self, problem: str | None, reason: str | None = None) -> None:
        """Records the problem, or its end, in the metrics, in Redis and in a notice for subscribers."""
        if problem and not self._problem:
            _logger.error("%s", problem)
        self._problem = problem
        _FAILING.set(problem is not None)
        known = await ArchiveStatus.of(self._log)
        with suppress(FullError):  # Then `/readyz` must say it without the notice.
            if problem and not known.problem:
                # Subscribers get no path or address.
                text = "The archive cannot be written."
                if reason != _BROKEN:
                    text += " Nothing is lost: the log keeps everything until it can."
                await self._log.append(Report("archive-failing", text))
            elif known.problem and not problem:
                _logger.warning("The archive is being written again.")
                await self._log.append(Report("archive-recovered", "The archive is being written again."))
        await self._remember(
            known, problem=problem, reason=reason, copied=max(known.copied, self._copied.time)
        )

    async def _remember(self, known: ArchiveStatus, **changes: object) -> None:
        if (changed := msgspec.structs.replace(known, **changes)) != known:
            await self._log.memory.remember(STATUS_NAME, msgspec.json.encode(changed))

    async def _pass(self, flush: bool, *, recopy: bool = False) -> None:
        known = await ArchiveStatus.of(self._log)
        await asyncio.to_thread(known.check, self._archive)
        removed = await removed_keys(self._log.namespace)
        self._urgent = (await self._log.progress()).full or any(key in STREAMS for key in removed)
        head = self._head
        if head is None or known.number > head.segment.number:
            head = await self._find_place(recopy)
            await self._trim_behind(head)
        elif self._urgent:
            await self._trim_behind(head)
        await self._copy(head)
        if "memory" not in removed:  # The archive's copy is then the only whole one.
            await self._copy_memory()

        def is_due(moment: int) -> bool:
            period = span(self._settings.seal_every)
            return (
                flush
                or self._urgent
                or self._unsealed_bytes >= SEAL_BYTES
                or moment // period > sealed.time // period
            )

        sealed = head.segment.end
        if is_due(self._copied.time) and (checkpoint := await self._log.checkpoint()):
            await self._copy(head)
            end = Point(*checkpoint.position, checkpoint.seq)
            # This seals twice if a segment had been begun with an earlier checkpoint.
            while is_due(end.time) and end.position > head.segment.end.position and self._copied.reaches(end):
                head = await asyncio.to_thread(seal, self._archive, head, checkpoint)
                self._unsealed_bytes = 0
                await self._trim_behind(head)

    async def _find_place(self, recopy: bool) -> Link:
        """Finds out from the store where to continue, and returns the newest segment."""
        archive = self._archive
        archive.manifest.link.cache_clear()
        self._noted = None
        head = await asyncio.to_thread(archive.manifest.head)
        sealed = head.segment.end
        self._copied = await asyncio.to_thread(archive.tail.end, sealed)
        try:
            goes_on = await self._is_logged(sealed)
        except RemovedError:
            if not await self._is_logged(self._copied):
                raise
            return head  # The tail has what was removed.
        if not goes_on:
            raise LostError(
                f"it ends at {format_time(sealed.time)}, and the log does not go on from there. "
                "If it is another log's, set [archive] url. "
                "If Redis lost data, empty its namespace to rebuild from the archive."
            )
        if recopy:
            if not await self._is_logged(self._copied):
                _logger.warning("Redis has lost entries that the tail has. They are kept in set-aside/.")
                await asyncio.to_thread(archive.tail.set_aside, archive.tail.pieces())
            self._copied = sealed
        return head

    async def _is_logged(self, point: Point) -> bool:
        try:
            await self._log.reader(point.position).read(1)
        except LostError:
            return False
        return True

    async def _copy(self, head: Link) -> None:
        progress = await self._log.progress()
        target = Point(*progress.position, progress.seq)
        reader = self._log.reader(self._copied.position)
        while not self._copied.reaches(target):
            positions: list[Position] = []
            entries: list[Entry] = []
            messages: list[Output] = []
            size, position, seq = 0, self._copied.position, self._copied.seq
            while position < target.position and size < _PIECE_BYTES:
                stretch = await reader.read(_READ_ENTRIES, until=target.position)
                if not stretch.entries:
                    break
                entries += stretch.entries
                positions += stretch.positions
                size += sum(len(entry.payload) for entry in stretch.entries)
                position = positions[-1]
            # Outputs follow all their inputs, so that a rebuild never finds one that it cannot calculate.
            while position >= target.position and seq < target.seq and len(messages) < _PIECE_MESSAGES:
                try:
                    page = await self._log.outputs(seq, until=target.seq)
                except RemovedError:
                    if not entries and not messages:
                        await self._recalculate_outputs(head)
                        return
                    break
                if not page:
                    break
                messages += page
                seq = page[-1].seq
            if not entries and not messages:
                return  # After a failover, the log can lag its own progress for a moment.
            tail = self._archive.tail
            self._copied = await asyncio.to_thread(tail.add, self._copied, positions, entries, messages)
            self._unsealed_bytes += size + _MESSAGE_BYTES * len(messages)

    async def _recalculate_outputs(self, head: Link) -> None:
        """Calculates again the messages that were removed from Redis before they were copied.

        The tail has their inputs.
        """
        from tickdex.archive.recovery import complete_tail  # It imports the compiler.

        _logger.warning(
            "Messages were removed from Redis before they were archived. They are calculated again."
        )
        await asyncio.to_thread(complete_tail, self._archive, head)
        self._copied = await asyncio.to_thread(self._archive.tail.end, head.segment.end)

    async def _copy_memory(self) -> None:
        """Copies the cursors that the roles keep in Redis.

        Some of them say what has been logged, so the copy waits until the tail has the entries before them.
        """
        found = {
            name: value
            for name, value in (await self._log.memory.everything()).items()
            if name != STATUS_NAME
        }
        newest = await newest_entry(self._log), found
        self._noted = self._noted or newest
        for end, memory in newest, self._noted:
            if end <= self._copied.position:
                if memory != self._memory:
                    await asyncio.to_thread(self._archive.save_memory, memory)
                self._memory, self._noted = memory, newest
                return

    async def _trim_behind(self, head: Link) -> None:
        """Trims Redis and the tail to the end of `head`."""
        self._head, number, end = head, head.segment.number, head.segment.end
        if not number:
            return
        await self._remember(await ArchiveStatus.of(self._log), number=number, sha256=head.sha256)
        await trim(self._log, end.position, await asyncio.to_thread(self._resumable_after, head))
        await asyncio.to_thread(self._archive.tail.drop, end)
        _SEALED.set(end.time / SECOND)

    def _resumable_after(self, head: Link) -> int:
        if self._urgent:
            return head.segment.end.seq
        manifest, since = self._archive.manifest, head.segment.end.time - span(self._settings.resume)
        return manifest.link(
            manifest.first(head.segment.number, lambda end: end.time > since) - 1
        ).segment.end.seq
