"""The client for code that does not use asyncio. Its calls block."""

import datetime as dt
import ssl
import time
from collections.abc import Generator, Sequence
from typing import Any

from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from engine.basics.times import time_zone
from publishers.http.messages import Close, Composition, Index, RefusedError, Type, Value
from tickdex.client.rest import Page, Rest, path
from tickdex.client.subscription import SOCKET_OPTIONS, History, Message, Subscription

LOCAL = "http://127.0.0.1:8750"
Moment = dt.datetime | dt.date | str | None


class Client:
    """Reads a running Tickdex: its indices, their history, and the live stream.

    A method raises `RefusedError` if Tickdex refuses the request, and `ConnectionError` if Tickdex cannot be
    reached or cannot answer for now. The history methods return everything from `start` to `end` inclusive,
    oldest first. Times without a zone are UTC. With `original`, they return levels as first published,
    without corrections.
    """

    def __init__(self, url: str = LOCAL, key: str | None = None, *, tls: ssl.SSLContext | None = None):
        self._rest = Rest(url, key, tls)

    def indices(self) -> list[Index]:
        return list(self._rest.pages("/v1/indices", Page[Index]))

    def index(self, index: str) -> Index:
        return self._rest.get(path("/v1/indices/{}", index), Index)

    def values(
        self,
        index: str,
        start: Moment = None,
        end: Moment = None,
        *,
        step: str | None = None,
        original: bool = False,
    ) -> list[Value]:
        target = _history_path("values", index, start, end, original, step)
        return list(self._rest.pages(target, Page[Value]))

    def closes(
        self, index: str, start: Moment = None, end: Moment = None, *, original: bool = False
    ) -> list[Close]:
        return list(self._rest.pages(_history_path("closes", index, start, end, original), Page[Close]))

    def compositions(
        self, index: str, start: Moment = None, end: Moment = None, *, original: bool = False
    ) -> list[Composition]:
        return list(
            self._rest.pages(_history_path("composition", index, start, end, original), Page[Composition])
        )

    def wait_for_close(self, index: str, date: dt.date | str = "today", *, timeout: float = 3600) -> Close:
        """Returns the close of `date` as soon as it is published, even if the server restarts meanwhile.

        It raises `TimeoutError` after `timeout` seconds.
        """
        poller = ClosePoller(self._rest, index, date, timeout)
        while not (close := poller.poll()):
            pass
        return close

    def stream(
        self, *indices: str, types: Sequence[Type] | None = None, after: int | None = None
    ) -> Generator[Message, None, None]:
        """Yields every message of the indices once and in order. Without any index, it follows all.

        It begins with the latest values, or with the message that follows the `seq` given as `after`. After
        an interruption it keeps reconnecting, and reads what it missed from the history.
        """
        rest, subscription = self._rest, Subscription(indices, types, after)
        while True:
            try:
                while subscription.behind:
                    yield from subscription.catch_up(rest.get(subscription.history_path(), History))
                with connect(
                    rest.stream_url, ssl=rest.tls, additional_headers=rest.headers, **SOCKET_OPTIONS
                ) as socket:
                    socket.send(subscription.request())
                    while not subscription.behind:
                        if message := subscription.receive(socket.recv()):
                            yield message
            except (OSError, WebSocketException) as error:
                time.sleep(subscription.retry_delay(error))


class ClosePoller:
    """Waits for a close with short requests, so that no proxy cuts them off and a caller can give up."""

    def __init__(self, rest: Rest, index: str, date: dt.date | str, timeout: float) -> None:
        self._rest, self._index, self._date = rest, index, date
        self._deadline = time.monotonic() + timeout

    def poll(self) -> Close | None:
        """Waits a few seconds at most, and returns the close if it is there."""
        wait = max(1, min(5, round(self._deadline - time.monotonic())))
        try:
            if self._date == "today":  # The date is fixed once, so that midnight does not move it.
                close: Any = self._rest.get(path("/v1/indices/{}", self._index), Index).definition["close"]
                self._date = dt.datetime.now(time_zone(close["zone"])).date()
            target = path("/v1/indices/{}/closes/{}", self._index, self._date, wait=f"{wait}s")
            return self._rest.get(target, Close)
        except (RefusedError, ConnectionError) as error:
            if isinstance(error, ConnectionError):
                time.sleep(0.5)
            elif error.code != "not_yet":
                raise
            if time.monotonic() >= self._deadline:
                raise TimeoutError(str(error)) from None
            return None


def _history_path(
    route: str, index: str, start: Moment, end: Moment, original: bool, step: str | None = None
) -> str:
    ends = {"from": start, "to": end}
    return path("/v1/indices/{}/" + route, index, **ends, step=step, original=original)
