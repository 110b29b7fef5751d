"""A REST API, asked no faster than it allows."""

import re
import time
from collections.abc import Callable, Mapping
from email.utils import parsedate_to_datetime
from typing import Self, TypeVar

import aiohttp

from feeds.live.pacing import Pace, backoff
from feeds.live.settings import FeedSettings
from feeds.venues.venue import UNREADABLE, BusyError, Request

Answer = TypeVar("Answer")
TOO_MANY_REQUESTS = (418, 429)  # Binance answers 418 to an address that it has banned.


class RestError(Exception):
    pass


class Rest:
    def __init__(self, url: str, interval: float, proxy: str | None, retry: float) -> None:
        self._url, self._proxy, self._retry = url.rstrip("/"), proxy, retry
        self._refusals = 0
        self.pace = Pace(interval)

    @classmethod
    def of_venue(cls, name: str, settings: FeedSettings) -> Self:
        url = settings.venue(name).rest_url or settings.protocol(name).rest_url
        interval = settings.interval(name, "request_interval")
        return cls(url, interval, settings.proxy_for(name, url), settings.retry)

    async def __aenter__(self) -> Self:
        self._session = aiohttp.ClientSession(
            headers={"User-Agent": "tickdex"},
            timeout=aiohttp.ClientTimeout(total=60, connect=10, sock_read=15),
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def fetch(self, request: Request, *, paced: bool = True) -> bytes:
        if paced:
            await self.pace.turn()
        try:
            async with self._session.request(
                request.method,
                self._url + request.path,
                params=request.query,
                headers=request.headers,
                proxy=self._proxy,
                allow_redirects=not request.headers,  # Keys must not follow to another host.
            ) as response:
                body = await response.read()
        except (aiohttp.ClientError, OSError) as error:
            raise RestError(describe(error)) from None
        if response.status == 200:
            return body
        if response.status in TOO_MANY_REQUESTS or "Retry-After" in response.headers:
            self._slow_down(retry_after(response.headers))
        raise RestError(" ".join([f"HTTP {response.status}", *body[:120].decode(errors="replace").split()]))

    async def read(self, request: Request, parse: Callable[[bytes], Answer]) -> Answer:
        body = await self.fetch(request)
        try:
            answer = parse(body)
        except BusyError as error:
            self._slow_down(None)
            raise RestError(str(error)) from None
        except UNREADABLE as error:
            raise RestError(f"an unexpected answer: {describe(error)}") from None
        self._refusals = 0
        return answer

    def _slow_down(self, seconds: float | None) -> None:
        self._refusals += 1
        self.pace.hold(backoff(self._retry, self._refusals + 1) if seconds is None else seconds)


def retry_after(headers: Mapping[str, str]) -> float | None:
    """In seconds, whether it was given so or as a date."""
    text = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"\d{1,7}(\.\d+)?", text):
        return float(text)
    try:
        return parsedate_to_datetime(text).timestamp() - time.time()
    except ValueError:
        return None


def describe(error: BaseException) -> str:
    """One line, without the password of a proxy."""
    text = "no answer in time" if isinstance(error, TimeoutError) else str(error) or type(error).__name__
    return re.sub(r"//[^/\s]*@", "//", " ".join(text.split()))[:200]
