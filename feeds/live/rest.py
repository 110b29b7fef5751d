"""A REST API, asked no faster than it allows."""

import re
import time
from collections.abc import Callable, Mapping
from typing import Self, TypeVar

import aiohttp

from feeds.live.pacing import RateLimiter
from feeds.live.refusals import REFUSALS, describe_status, pause_after
from feeds.live.settings import FeedSettings
from feeds.venues.venue import UNREADABLE, RateLimitError, Request

Answer = TypeVar("Answer")
USER_AGENT = {"User-Agent": "tickdex"}


class RestError(Exception):
    """A request that failed. `status` is the HTTP status, if the server answered with a bad one."""

    def __init__(self, text: str, status: int | None = None) -> None:
        super().__init__(text)
        self.status = status
        self.unreachable: OSError | None = None  # Why no connection could be made.

    @property
    def lasting(self) -> bool:
        """Says whether the server has shut this client out, so that asking again soon is of no use."""
        return self.status in REFUSALS and REFUSALS[self.status].lasting


class Rest:
    """The client of one REST API. It keeps to the API's request rate, and backs off when it is refused."""

    def __init__(
        self, url: str, interval: float, proxy: str | None, retry: float, *, stays_away: bool = False
    ) -> None:
        """With `stays_away`, a lasting refusal is raised again for a while without asking the server."""
        self._url, self._proxy, self._retry, self._stays_away = url.rstrip("/"), proxy, retry, stays_away
        self._refusals = 0
        self._away_until = 0.0
        self.shut_out: RestError | None = None  # The lasting refusal, until a request succeeds.
        self.limiter = RateLimiter(interval)

    @classmethod
    def of_venue(cls, name: str, settings: FeedSettings) -> Self:
        url = settings.venue(name).rest_url or settings.protocol(name).rest_url
        interval = settings.interval(name, "request_interval")
        return cls(url, interval, settings.proxy_for(name, url), settings.retry, stays_away=True)

    async def __aenter__(self) -> Self:
        self._session = aiohttp.ClientSession(
            headers=USER_AGENT, timeout=aiohttp.ClientTimeout(total=60, connect=10, sock_read=15)
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def fetch(self, request: Request, *, paced: bool = True) -> bytes:
        self._raise_if_away()
        if paced:
            await self.limiter.turn()
            self._raise_if_away()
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
        except aiohttp.ClientHttpProxyError as error:
            raise RestError(f"the proxy does not let it through (HTTP {error.status})") from None
        except (aiohttp.ClientError, OSError) as error:
            failure = RestError(describe(error))
            if isinstance(error, aiohttp.ClientConnectorError):
                failure.unreachable = getattr(error, "certificate_error", None) or error.os_error
            raise failure from None
        if response.status != 200:
            failure = RestError(describe_status(response.status, body), response.status)
            raise self._back_off(failure, response.headers)
        self.shut_out = None
        return body

    async def read(self, request: Request, parse: Callable[[bytes], Answer]) -> Answer:
        body = await self.fetch(request)
        try:
            answer = parse(body)
        except RateLimitError as error:
            raise self._back_off(RestError(str(error), 429), {}) from None
        except UNREADABLE as error:
            if body.lstrip().startswith(b"<"):
                raise RestError("an unexpected answer: a web page, as from a proxy or a firewall") from None
            raise RestError(f"an unexpected answer: {describe(error)}") from None
        self._refusals = 0
        return answer

    def _raise_if_away(self) -> None:
        if self.shut_out and time.monotonic() < self._away_until:
            raise RestError(str(self.shut_out), self.shut_out.status)

    def _back_off(self, error: RestError, headers: Mapping[str, str]) -> RestError:
        seconds = pause_after(error.status or 0, headers, self._retry, self._refusals)
        self._refusals += error.status in REFUSALS
        if error.lasting and self._stays_away:
            self.shut_out, self._away_until = error, time.monotonic() + seconds
        elif not error.lasting or error.status == 418:  # A provider may refuse one request and take the next.
            self.limiter.hold(seconds)
        return error


def describe(error: BaseException) -> str:
    """Returns an error as one line, without the password of a proxy or the markup of a web page."""
    text = "no answer in time" if isinstance(error, TimeoutError) else str(error) or type(error).__name__
    text = re.split(r"(?i)<(?:!doctype|html|head|body)", text)[0]
    return re.sub(r"//[^/\s]*@", "//", " ".join(text.split()))[:200]
