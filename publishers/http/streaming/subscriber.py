"""Sends messages to one websocket or event stream.

A subscriber is either in a group of the hub, or catching up from the log at its own pace: after a
resume, and whenever its buffer has filled. It is never both, so its messages keep their order.
"""

import asyncio
import logging
import socket
from collections.abc import Iterable
from contextlib import suppress
from urllib.parse import urlencode

from prometheus_client import Counter

from engine.messages.outputs import Output, encode
from publishers.access import ALL
from publishers.http.messages import Error, Heartbeat, RefusedError
from publishers.http.streaming.hub import Group, Hub
from publishers.http.streaming.topics import Topics
from publishers.http.streaming.wire import Wire
from publishers.source import TooOldError

SOCKET_BYTES = 131_072  # Left alone, the kernel would hold megabytes for a subscriber that does not read.
DROPPED = Counter("tickdex_subscribers_dropped", "Subscribers disconnected for not reading")

log = logging.getLogger(__name__)


async def check_resume(hub: Hub, topics: Topics, after: int, log: str | None) -> None:
    await hub.wait_for_seq(after, log)
    if after < hub.seq:
        try:
            await hub.read(after)
        except TooOldError:
            raise _too_old(topics, after) from None


def _too_old(topics: Topics, after: int) -> RefusedError:
    types = sorted({kind for kinds in topics.values() for kind in kinds})
    query = {"after": after, "indices": ",".join(topics), "types": ",".join(types)}
    path = "/v1/messages?" + urlencode(query, safe=",*")
    return RefusedError(
        "too_old",
        f"The messages after seq {after} have left the stream. Read them from the history at "
        "/v1/messages, or the values alone at /v1/indices/{id}/values, then subscribe again.",
        path,
    )


class Subscriber:
    """One open stream. It catches up from the log at its own pace, and then joins the hub."""

    def __init__(self, hub: Hub, transport: asyncio.Transport, wire: Wire, stall: float) -> None:
        self.topics = Topics()
        self._hub = hub
        self._transport = transport
        self._wire = wire
        self._stall = stall
        self._group: Group | None = None
        self._task: asyncio.Task[None] | None = None
        with suppress(OSError):
            transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SOCKET_BYTES)

    async def change(self, topics: Topics, after: int | None) -> None:
        """Sets the topics. New ones start after the seq `after`, or else with their latest messages."""
        while self._task and not self._task.done():
            await asyncio.wait([self._task])
        had, hub = self.topics, self._hub
        self._leave()
        self.topics = topics
        if after is None:
            indices = hub.latest.values() if ALL in topics else filter(None, map(hub.latest.get, topics))
            latest = [each for newest in indices for each in newest.first_messages()]
            new = [each for each in latest if topics.wants(each) and not had.wants(each)]
            self.send(sorted(new, key=lambda each: each.seq))
        if after is None or after == hub.seq:
            self._join(announce=True)
        else:
            self._task = asyncio.create_task(self._catch_up(after, had, hub.seq, announce=True))

    def send(self, messages: Iterable[Output | Heartbeat | Error]) -> None:
        frames = [self._wire.frame(encode(each), getattr(each, "seq", None)) for each in messages]
        if frames and not self._transport.is_closing():
            self._transport.write(self._wire.join(frames))

    def refuse(self, refusal: RefusedError) -> None:
        self.send([refusal.as_message(self._hub.source.simulated)])

    async def drain(self) -> bool:
        """Waits for room in the buffer. Returns False if the subscriber leaves or stops reading."""
        transport, clock = self._transport, asyncio.get_running_loop().time
        least, deadline = float("inf"), 0.0
        while not transport.is_closing():
            size = transport.get_write_buffer_size()
            if size <= self._hub.buffer_bytes // 2:
                return True
            if size < least:
                least, deadline = size, clock() + self._stall
            elif clock() > deadline:
                DROPPED.inc()
                transport.abort()
            # The longer the buffer has not shrunk, the less often it is checked.
            await asyncio.sleep(min(0.5, 0.005 + (clock() - deadline + self._stall) / 2))
        return False

    def close(self) -> None:
        self._wire.close(self._transport)

    def end(self) -> None:
        self._leave()
        if self._task:
            self._task.cancel()

    def _join(self, announce: bool) -> None:
        if announce:
            self.send([self._hub.heartbeat()])
        self._group = self._hub.join(self._transport, self._wire, self.topics, self._fall_behind)

    def _leave(self) -> None:
        if self._group:
            self._hub.leave(self._transport, self._group)
            self._group = None

    def _fall_behind(self, after: int) -> None:
        self._leave()
        self._task = asyncio.create_task(self._catch_up(after, Topics(), 0, announce=False))

    async def _catch_up(self, after: int, had: Topics, had_until: int, announce: bool) -> None:
        hub = self._hub
        try:
            while await self.drain():
                if after >= hub.seq:
                    self._join(announce)
                    return
                # What the hub has yet to publish is left for it to send.
                batch = [each for each in await hub.read(after) if each.seq <= hub.seq]
                after = batch[-1].seq
                wanted = filter(self.topics.wants, batch)
                self.send(each for each in wanted if each.seq > had_until or not had.wants(each))
                await asyncio.sleep(0)
        except TooOldError:
            self.refuse(_too_old(self.topics, after))
        except OSError:
            self.refuse(RefusedError("unavailable", "The log cannot be read just now. Connect again."))
        except Exception:
            log.exception("Sending a subscriber the messages that it missed failed")
        self.close()
