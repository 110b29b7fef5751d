"""The whole log as it stood at one moment: the archive's segments, then what is not sealed yet.

It is a sequence of spans, numbered from 1. Each but the last ends with a checkpoint, so calculating can begin
after any of them.
"""

import asyncio
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from engine.basics.errors import InputError, NewerFormatError
from engine.basics.times import MILLISECOND, format_time
from engine.calculator import Calculator
from engine.calculator.calculator import Subject
from engine.data.trades import MAGIC
from engine.entries import inputs
from engine.entries.inputs import Entry
from engine.messages.outputs import Output
from publishers.source import TooOldError
from tickdex.archive import input_tables
from tickdex.archive.archive import Archive
from tickdex.archive.input_tables import Logged, Step, Trades
from tickdex.archive.manifest import DamagedError, Point, Segment, entry_name
from tickdex.archive.output_tables import TABLES, TYPES
from tickdex.archive.tail import BrokenTailError
from tickdex.log import Log, LostError, Position

TICK = inputs.encode(inputs.Tick())
_ALL = tuple(TYPES)
_ENTRIES_AT_ONCE = 10_000


@dataclass
class SealedSpan:
    """A span of the log that is read from one segment of the archive."""

    archive: Archive
    segment: Segment

    @property
    def end(self) -> Point:
        return self.segment.end

    def checkpoint(self) -> bytes | None:
        return self.archive.checkpoint(self.segment)

    def steps(self, *, text_ids: bool = False) -> Iterator[Step]:
        return self.archive.steps(self.segment, text_ids=text_ids)

    def others(self) -> Iterator[Entry]:
        """Yields the entries that are not trades."""
        for file in self.segment.files:
            if file.table == "inputs":
                yield from (entry for _, entry in input_tables.read_inputs(self.archive.table(file)))

    def outputs(self, tables: Sequence[str] = _ALL) -> Iterator[Output]:
        for part in self.archive.outputs(self.segment, tables):
            yield from part


@dataclass
class RecentSpan:
    """A span of the log that is not sealed yet, held in memory."""

    end: Point
    entries: list[Logged]
    messages: list[Output]
    state: bytes | None = None

    def checkpoint(self) -> bytes | None:
        return self.state

    def steps(self, *, text_ids: bool = False) -> Iterator[Step]:
        for at in range(0, len(self.entries), _ENTRIES_AT_ONCE):
            yield from input_tables.steps_of_entries(self.entries[at : at + _ENTRIES_AT_ONCE])

    def others(self) -> Iterator[Entry]:
        return (Entry(time, payload) for time, payload in self.entries if payload[:3] != MAGIC)

    def outputs(self, tables: Sequence[str] = _ALL) -> Iterator[Output]:
        return (message for message in self.messages if TABLES[type(message)] in tables)


Span = SealedSpan | RecentSpan


class Record:
    """Reads the whole log and its outputs, from the archive and from Redis.

    Loading is all that touches Redis. The other calls block, and read the store.
    """

    def __init__(self, archive: Archive, sealed: int, recent: Sequence[RecentSpan] = ()) -> None:
        self.archive, self.sealed, self.recent = archive, sealed, recent
        self.count = sealed + len(recent)

    @classmethod
    async def load(cls, log: Log | None, archive: Archive, until: int | None = None) -> "Record":
        """Loads the record. Without a log, the archive's tail stands in for it.

        Inputs after the log time `until` may be left out.
        """
        while True:
            head = (await asyncio.to_thread(archive.manifest.head)).segment
            if log is None:
                return cls(archive, head.number, await asyncio.to_thread(_from_tail, archive, head.end))
            try:
                return cls(archive, head.number, await _from_log(log, head.end, until))
            except (LostError, TooOldError):
                # Try again if a segment was sealed meanwhile, and the log trimmed behind it.
                if await asyncio.to_thread(archive.manifest.count) == head.number:
                    raise DamagedError(
                        f"{entry_name(head.number + 1)} is missing, or {archive.store} is not this log's "
                        f"archive: it ends at {format_time(head.end.time)}, and the log cannot follow it."
                    ) from None

    def span(self, number: int) -> Span:
        if number > self.sealed:
            return self.recent[number - self.sealed - 1]
        return SealedSpan(self.archive, self.archive.manifest.link(number).segment)

    def after(self, number: int) -> Iterator[Span]:
        return map(self.span, range(number + 1, self.count + 1))

    @property
    def end(self) -> Point:
        return self.span(self.count).end

    def before(self, time: int) -> int:
        """Returns the last span that ends with a checkpoint before a log time, or 0 for the log's start."""
        last = self.count - 1 if self.recent else self.count
        return bisect_left(range(last + 1), time, lo=1, key=lambda number: self.span(number).end.time) - 1

    def calculator(self, number: int, *, explain: Subject | None = None, detail: bool = True) -> Calculator:
        data = self.span(number).checkpoint()
        if data is None:
            return Calculator(explain=explain, detail=detail)
        return Calculator.restore(data, explain=explain, detail=detail)

    def steps(self, number: int, through: int, *, text_ids: bool = False) -> Iterator[Step]:
        """Yields the entries after a span that are earlier than `through`, and then a tick at that time."""
        for span in self.after(number):
            yield from earlier(span.steps(text_ids=text_ids), through)
            if span.end.time >= through:
                break
        yield Entry(through, TICK)

    def steps_with_trades(self, number: int, through: int, oldest: int) -> Iterator[Step]:
        """Works like `steps`, but skips segments without a trade from the time `oldest` or before."""
        for span in self.after(number):
            if isinstance(span, RecentSpan) or (span.segment.oldest_trade or through) <= oldest:
                yield from earlier(span.steps(), through)
            if span.end.time >= through:
                break

    def live_at(self, time: int) -> Calculator:
        """Returns the calculator as it really was when log time reached `time`."""
        calculator = self.calculator(number := self.before(time))
        for step in self.steps(number, time):
            fold(calculator, step)
        return calculator

    def require_entries(self) -> None:
        if not self.end.ms:
            raise InputError(f"Nothing has been published, and {self.archive.store} holds no archive.")


def readable_input(entry: Entry) -> inputs.Input | None:
    """Decodes an entry. Returns None for a tick, and for an entry that the calculator refused as damaged."""
    try:
        return None if entry.payload == TICK else inputs.decode(entry.payload)
    except NewerFormatError:
        raise
    except InputError:
        return None


def fold(calculator: Calculator, step: Step) -> list[Output]:
    return calculator.apply_trades(*step) if isinstance(step, Trades) else calculator.apply([step])


def earlier(steps: Iterable[Step], time: int) -> Iterator[Step]:
    for step in steps:
        if (step.received[-1] if isinstance(step, Trades) else step.time) < time:
            yield step
            continue
        if isinstance(step, Trades) and (rows := int(step.received.searchsorted(time))):
            yield step.take(slice(rows))
        return


async def _from_log(log: Log, start: Point, until: int | None) -> list[RecentSpan]:
    saved = await log.checkpoint()
    progress = await log.progress()
    if progress.position < start.position:
        raise LostError
    spans = [RecentSpan(Point(*progress.position, progress.seq), [], [])]
    if saved and saved.position > start.position:
        spans.insert(0, RecentSpan(Point(*saved.position, saved.seq), [], [], saved.data))
    reader, seq = log.reader(start.position), start.seq
    for span in spans:
        last = (
            span.end.position
            if until is None
            else min(span.end.position, Position(until // MILLISECOND + 1, 0))
        )
        while entries := (await reader.read(500, until=last)).pairs():
            span.entries += entries
        while page := await log.outputs(seq, until=span.end.seq):
            span.messages += page
            seq = page[-1].seq
    return spans


def _from_tail(archive: Archive, start: Point) -> list[RecentSpan]:
    recent = RecentSpan(start, [], [])
    with suppress(BrokenTailError):  # `verify` names the piece.
        for piece in archive.tail.read(start, archive.tail.end(start)):
            recent.entries += piece.entries
            recent.messages += piece.outputs
            recent.end = piece.end
    return [recent]
