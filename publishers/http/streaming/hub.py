"""Reads the output stream once, and writes it to every subscriber that is up to date.

- `latest`, `seq` and the writes move together with no `await` between them. A subscriber that has
  had everything up to `seq` and joins in the same step therefore misses nothing and gets nothing twice.
- Subscribers with equal topics form a group. A batch becomes one string of bytes for each group, and
  costs each member one write.
- Nothing waits for a socket. A member whose buffer is over the limit leaves its group, so it holds
  at most the limit and one batch.
"""

import asyncio
import datetime as dt
import logging
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import aclosing
from dataclasses import dataclass, field
from typing import Any, cast

from engine.basics.errors import UnavailableError
from engine.messages.outputs import Close, Correction, Defined, Output, encode
from publishers.access import ALL
from publishers.http.latest_values import LatestOfIndex, LatestValues
from publishers.http.messages import Heartbeat, RefusedError
from publishers.http.streaming.topics import Topics
from publishers.http.streaming.wire import Wire
from publishers.latest import load_latest
from publishers.source import LOG_ID, Source, TooOldError

Full = Callable[[int], None]  # Tells a member that its buffer is full, and up to which seq it was sent.
_CHANGES = (Close, Correction, Defined)
PATIENCE = 10  # Seconds that a read of the stream may take.

log = logging.getLogger(__name__)


@dataclass(slots=True, eq=False)
class Group:
    """Subscribers that take the same messages in the same framing, so that each frame is made once."""

    wire: Wire
    topics: Topics
    members: dict[asyncio.Transport, Full] = field(default_factory=dict)


class Hub:
    """Reads the output stream once for this process, and writes it to every live subscriber."""

    def __init__(self, source: Source, buffer_bytes: int) -> None:
        self.source = source
        self.buffer_bytes = buffer_bytes
        self.latest = LatestValues()
        self.seq = 0
        self.log: str | None = None
        self.loaded = False
        self.following = False
        self._groups: dict[object, Group] = {}
        self._by_index: dict[str, set[Group]] = {}
        self._changed = asyncio.Event()
        self._reading = asyncio.Semaphore(4)
        self._reads: dict[int, list[Output]] = {}

    async def run(self) -> None:
        while True:
            try:
                if not self.loaded:
                    await self._load()
                self.following = True
                async for batch in self.source.follow(self.seq, archived=True):
                    self.publish(batch)
            except (TooOldError, UnavailableError):
                log.warning("This process fell behind the stream. Its subscribers must connect again.")
                self.loaded = self.following = False
            except OSError as error:
                if self.following:
                    log.warning("The output stream cannot be read, and is being tried again: %s", error)
                self.following = False
                await asyncio.sleep(0.5)

    async def _load(self) -> None:
        latest = LatestValues()
        seq, name = await load_latest(self.source, latest.take), await self.source.recall(LOG_ID)
        for group in self._groups.values():  # Their members have missed the messages in between.
            for transport in group.members:
                group.wire.close(transport)
        self.log = name.decode() if name else None
        self.latest, self.seq, self.loaded = latest, seq, True
        self._announce_change()

    def publish(self, batch: list[Output]) -> None:
        pending: defaultdict[Group, list[bytes]] = defaultdict(list)
        by_index, everything, changed = self._by_index, self._by_index.get(ALL, set()), False
        after = self.seq
        for message in batch:
            self.latest.take(message)
            self.seq = message.seq
            changed = changed or isinstance(message, _CHANGES)
            groups: Iterable[Group] = everything
            if message.index is None:
                groups = self._groups.values()
            elif named := by_index.get(message.index):
                groups = named | everything if everything else named
            frames: dict[Wire, bytes] = {}
            for group in groups:
                if group.topics.wants(message):
                    if (frame := frames.get(group.wire)) is None:
                        frame = frames[group.wire] = group.wire.frame(encode(message), message.seq)
                    pending[group].append(frame)
        for group, parts in pending.items():
            self._write(group, group.wire.join(parts), after)
        if changed:
            self._announce_change()

    def heartbeat(self) -> Heartbeat:
        return Heartbeat(dt.datetime.now(dt.UTC), self.seq, self.log, simulated=self.source.simulated)

    def beat(self) -> None:
        json = encode(self.heartbeat())
        for group in list(self._groups.values()):
            self._write(group, group.wire.join([group.wire.frame(json, self.seq)]), self.seq)
        self._reads.clear()

    def _write(self, group: Group, data: bytes, after: int) -> None:
        limit, full = self.buffer_bytes, []
        for transport in group.members:
            if transport.is_closing():
                continue
            if transport.get_write_buffer_size() > limit:
                full.append(transport)
            else:
                transport.write(data)
        for transport in full:
            group.members[transport](after)

    def join(self, transport: asyncio.Transport, wire: Wire, topics: Topics, full: Full) -> Group:
        key = wire, frozenset(topics.items())
        if (group := self._groups.get(key)) is None:
            group = self._groups[key] = Group(wire, topics)
            for index in topics:
                self._by_index.setdefault(index, set()).add(group)
        group.members[transport] = full
        return group

    def leave(self, transport: asyncio.Transport, group: Group) -> None:
        del group.members[transport]
        if not group.members:
            del self._groups[group.wire, frozenset(group.topics.items())]
            for index in group.topics:
                self._by_index[index].remove(group)
                if not self._by_index[index]:
                    del self._by_index[index]

    def latest_of(self, index: str) -> LatestOfIndex:
        if newest := self.latest.get(index):
            return newest
        if not self.latest:
            raise RefusedError("unavailable", "No index is being calculated yet. Try again shortly.")
        raise RefusedError("unknown_index", f'There is no index "{index[:80]}". /v1/indices lists them.')

    async def read(self, after: int, *, archived: bool = False) -> list[Output]:
        """Returns the next messages, which must exist. They are cached, as a restart makes everyone ask."""
        async with self._reading:
            if after in self._reads:
                return self._reads[after]
            following = cast(Any, self.source.follow(after, archived=archived))
            try:
                async with asyncio.timeout(PATIENCE), aclosing(following):
                    batch: list[Output] = await anext(following)
            except TimeoutError:
                raise ConnectionError("the output stream does not answer") from None
            if not archived:
                self._reads[after] = batch
                if len(self._reads) > 8:
                    del self._reads[next(iter(self._reads))]
            return batch

    async def wait_for_seq(self, seq: int, log: str | None) -> None:
        """Waits for a `seq` that this process has not seen, and refuses one from another log.

        Another publisher may be a little ahead, and after a Redis failover the newest outputs are missing
        until they have been calculated again. Both are ruled out once the calculator has passed this moment.
        """
        if log and self.log and log != self.log:
            raise _other_log(f"This log is named {self.log}", seq)
        clock = asyncio.get_running_loop().time
        asked = clock()
        while self.seq < seq:
            if clock() - asked > PATIENCE:
                raise RefusedError("unavailable", "The calculator is catching up. Try again shortly.")
            await asyncio.sleep(0.5)
            async with self._reading:
                if self.seq >= seq:
                    return
                waited, lag = clock() - asked, (await self.source.health()).calculator_lag
                if lag is not None and lag < waited and (newest := (await self.source.latest()).seq) < seq:
                    raise _other_log(f"This log ends at seq {newest}", seq)

    async def next_change(self) -> None:
        """Waits for a close, a correction or a definition."""
        await self._changed.wait()

    def _announce_change(self) -> None:
        self._changed.set()
        self._changed.clear()


def _other_log(evidence: str, seq: int) -> RefusedError:
    return RefusedError(
        "ahead",
        f'{evidence}, so seq {seq} is from another log. Subscribe without "after", and read what you missed '
        "from /v1/indices/{id}/values.",
        "/v1/messages",
    )
