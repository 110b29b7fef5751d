"""Sends one session the market data that it has subscribed to.

Each session reads the output stream itself, from the oldest point that one of its subscriptions needs, and
no faster than the vendor reads. So nothing is queued here, and a slow vendor delays nobody else.
"""

import asyncio

from publishers.access import Grant
from publishers.fix.connection import Connection
from publishers.fix.levels import Level, Levels
from publishers.fix.requests import (
    BAD_REQUEST_TYPE,
    BAD_UPDATE_TYPE,
    DUPLICATE,
    RequestError,
    Subscription,
    subscription,
)
from publishers.fix.wire import Fields, Message, MessageType, Tag
from publishers.source import Source, TooOldError


class Subscriptions:
    """Answers one session's market data requests, and sends the updates that they ask for."""

    def __init__(
        self, connection: Connection, source: Source, levels: Levels, grant: Grant, limit: int
    ) -> None:
        self._connection, self._source, self._levels = connection, source, levels
        self._grant, self._limit = grant, limit
        self._open: dict[str, Subscription] = {}
        self._reached: int | None = None  # The last seq that the running reader has read.
        self._rewind = asyncio.Event()

    async def answer(self, request: Message) -> None:
        name = request.text(Tag.MDReqID)
        try:
            await self._answer(name, request)
        except RequestError as error:
            await self._reject(name, error)

    async def run(self) -> None:
        while True:
            await self._rewind.wait()
            self._rewind.clear()
            reading, rewound = asyncio.create_task(self._read()), asyncio.create_task(self._rewind.wait())
            try:
                await asyncio.wait([reading, rewound], return_when=asyncio.FIRST_COMPLETED)
                if reading.done():
                    reading.result()
            finally:
                await stop(reading, rewound)

    async def _answer(self, name: str, request: Message) -> None:
        action = request.text(Tag.SubscriptionRequestType)
        if action == "2":
            if not self._open.pop(name, None):
                raise RequestError(None, "No subscription has this MDReqID.")
            return
        if action not in ("0", "1"):
            raise RequestError(BAD_REQUEST_TYPE, "SubscriptionRequestType (263) may be 0, 1 or 2.")
        if name in self._open:
            raise RequestError(DUPLICATE, "A subscription has this MDReqID already.")
        room = self._limit - (sum(len(each.named) for each in self._open.values()) if action == "1" else 0)
        wanted = subscription(request, self._grant, self._levels, room)
        if request.get(Tag.ResumeAfter) is None:
            snapshots = wanted.snapshots()
            if not snapshots and action == "0":
                raise RequestError(None, "There is no index that this key may read.")
            for snapshot in snapshots:
                await self._connection.send(*snapshot)
        elif action == "0" or not wanted.incremental:
            raise RequestError(
                BAD_UPDATE_TYPE,
                "Tag 20001 needs SubscriptionRequestType (263) and MDUpdateType (265) to be 1.",
            )
        else:
            wanted.after = request.number(Tag.ResumeAfter)
            if wanted.after > self._levels.seq and wanted.after > (end := (await self._source.latest()).seq):
                raise RequestError(None, f"Tag 20001 is beyond the stream, which has reached {end}.")
        if action == "1":
            self._open[name] = wanted
            if self._reached is None or wanted.after < self._reached:
                self._rewind.set()

    async def _read(self) -> None:
        while self._open:
            start = self._reached = min(each.after for each in self._open.values())
            try:
                await self._follow(start)
            except TooOldError:
                text = "Messages that old are no longer available. Get them from GET /v1/indices/{id}/values."
                for each in [each for each in self._open.values() if each.after <= self._reached]:
                    await self._reject(each.id, RequestError(None, text))
                    self._open.pop(each.id, None)
        self._reached = None

    async def _follow(self, position: int) -> None:
        async for messages in self._source.follow(position, archived=True):
            # A subscription that opens after this, and needs any of these messages, restarts the reader.
            self._reached = reached = messages[-1].seq
            levels = [message for message in messages if isinstance(message, Level)]
            for each in [each for each in self._open.values() if each.after >= position]:
                for level in filter(each.wants, levels):
                    await self._connection.ready()
                    if self._open.get(each.id) is each and (answer := each.update(level)):
                        self._connection.write(*answer)
                each.after = max(each.after, reached)
            position = reached
            if not self._open:
                return

    async def _reject(self, name: str, error: RequestError) -> None:
        fields: Fields = [(Tag.MDReqID, name), (Tag.MDReqRejReason, error.reason), (Tag.Text, error)]
        await self._connection.send(MessageType.RequestReject, fields)


async def stop(*tasks: asyncio.Task[object]) -> None:
    """Cancels the tasks and waits until they have ended, even if one ignores a cancellation."""
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        await asyncio.wait(running, timeout=1)
    for task in tasks:
        if not task.cancelled():
            task.exception()  # Marks the exception as seen. The caller reports the first failure.
