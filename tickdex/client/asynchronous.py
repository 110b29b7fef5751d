"""The client for asyncio. REST requests are rare, so they run the blocking client in a thread."""

import asyncio
import datetime as dt
import ssl
from collections.abc import AsyncGenerator, Sequence

from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException

from publishers.http.messages import Close, Composition, Index, Type, Value
from tickdex.client.blocking import LOCAL, Client, ClosePoller, Moment
from tickdex.client.rest import Rest
from tickdex.client.subscription import SOCKET_OPTIONS, History, Message, Subscription


class AsyncClient:
    """Offers the methods of `Client` as coroutines, and `stream` as an asynchronous generator."""

    def __init__(self, url: str = LOCAL, key: str | None = None, *, tls: ssl.SSLContext | None = None):
        self._rest = Rest(url, key, tls)
        self._client = Client(url, key, tls=self._rest.tls)

    async def indices(self) -> list[Index]:
        return await asyncio.to_thread(self._client.indices)

    async def index(self, index: str) -> Index:
        return await asyncio.to_thread(self._client.index, index)

    async def values(
        self,
        index: str,
        start: Moment = None,
        end: Moment = None,
        *,
        step: str | None = None,
        original: bool = False,
    ) -> list[Value]:
        return await asyncio.to_thread(self._client.values, index, start, end, step=step, original=original)

    async def closes(
        self, index: str, start: Moment = None, end: Moment = None, *, original: bool = False
    ) -> list[Close]:
        return await asyncio.to_thread(self._client.closes, index, start, end, original=original)

    async def compositions(
        self, index: str, start: Moment = None, end: Moment = None, *, original: bool = False
    ) -> list[Composition]:
        return await asyncio.to_thread(self._client.compositions, index, start, end, original=original)

    async def wait_for_close(
        self, index: str, date: dt.date | str = "today", *, timeout: float = 3600
    ) -> Close:
        poller = ClosePoller(self._rest, index, date, timeout)
        while not (close := await asyncio.to_thread(poller.poll)):
            pass
        return close

    async def stream(
        self, *indices: str, types: Sequence[Type] | None = None, after: int | None = None
    ) -> AsyncGenerator[Message, None]:
        rest, subscription = self._rest, Subscription(indices, types, after)
        while True:
            try:
                while subscription.behind:
                    page = await asyncio.to_thread(rest.get, subscription.history_path(), History)
                    for missed in subscription.catch_up(page):
                        yield missed
                async with connect(
                    rest.stream_url, ssl=rest.tls, additional_headers=rest.headers, **SOCKET_OPTIONS
                ) as socket:
                    await socket.send(subscription.request())
                    while not subscription.behind:
                        if message := subscription.receive(await socket.recv()):
                            yield message
            except (OSError, WebSocketException) as error:
                await asyncio.sleep(subscription.retry_delay(error))
