"""The types that all routes use: the port's shared state, one request to it, and a route's description."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

import msgspec
from aiohttp import web
from msgspec import Struct

from engine.messages.views import Snapshot
from publishers.access import ALL, Access, Grant, is_loopback
from publishers.http.latest_values import LatestOfIndex
from publishers.http.messages import Labelled, RefusedError
from publishers.http.settings import HttpSettings
from publishers.http.streaming.hub import Hub
from publishers.source import Source, Switch

NESTING = 16
T = TypeVar("T")


class RateLimit:
    """Limits one client's requests, with a token bucket that holds five seconds' worth of them."""

    def __init__(self, per_second: int) -> None:
        self._rate = per_second
        self.full_at = 0.0

    def spend(self) -> None:
        now = time.monotonic()
        full_at = max(self.full_at, now) + 1 / self._rate
        if full_at - now > 5:
            raise RefusedError("rate", f"A client may send {self._rate} requests a second. Slow down.")
        self.full_at = full_at


@dataclass
class Port:
    """The state that all requests to the HTTP port share."""

    source: Source
    settings: HttpSettings
    access: Access
    hub: Hub
    switch: Switch | None = None  # Only a process that runs the simulated exchanges has one.
    rate_limits: dict[str, RateLimit] = field(default_factory=dict)
    # By client: its requests that stay open, each with a function that ends it.
    open_calls: dict[str, dict["Call", Callable[[], None]]] = field(default_factory=dict)
    # The pairs of a key's name and a venue whose first pushed trade has been announced in a notice.
    pushers: set[tuple[str | None, str]] = field(default_factory=set)
    recalculating: asyncio.Lock = field(default_factory=asyncio.Lock)

    def spend(self, client: str) -> None:
        if client not in self.rate_limits:
            self.rate_limits[client] = RateLimit(self.settings.limits.requests_per_second)
        self.rate_limits[client].spend()


@dataclass(eq=False, slots=True)
class Call:
    """A request, with the rights of its caller."""

    port: Port
    request: web.Request
    grant: Grant

    @property
    def client(self) -> str:
        return f"key {self.grant.name}" if self.grant.name else self.request.remote or ""

    def require(self, index: str) -> None:
        if not self.grant.may_read(index):
            what = "every index, which this route needs" if index == ALL else f'"{index[:80]}"'
            raise RefusedError("forbidden", f'The key "{self.grant.name}" may not read {what}.')

    def latest(self) -> LatestOfIndex:
        return self.port.hub.latest_of(self.request.match_info["id"])

    async def snapshot(self) -> Snapshot:
        if (snapshot := await self.port.source.snapshot()) is None:
            raise RefusedError("unavailable", "The calculator has not reported yet. Try again shortly.")
        return snapshot

    def entitled(self, indices: Iterable[str]) -> list[str]:
        """Checks that the key may read these indices, and replaces `ALL` by those that it may read."""
        found: list[str] = []
        for index in indices:
            if index == ALL:
                found += [ALL] if ALL in self.grant.read else sorted(self.grant.read)
            else:
                self.require(index)
                found.append(self.port.hub.latest_of(index).defined.index)
        return found

    @contextmanager
    def kept_open(self, cut: Callable[[], None]) -> Iterator[None]:
        """Counts a request that stays open. `cut` is called if its key is revoked meanwhile."""
        limit, client = self.port.settings.limits.client_streams, self.client
        calls = self.port.open_calls.setdefault(client, {})
        if len(calls) >= limit and not is_loopback(client):
            raise RefusedError("limit", f"A client may have {limit} streams open. Close one first.")
        calls[self] = cut
        try:
            yield
        finally:
            del calls[self]
            if not calls:
                del self.port.open_calls[client]

    async def body(self, kind: type[T]) -> T:
        limit = self.port.settings.limits.body_bytes
        too_large = RefusedError("too_large", f"A request may have at most {limit} bytes. Send it in parts.")
        if (self.request.content_length or 0) > limit:
            raise too_large
        try:
            async with asyncio.timeout(30):
                return parse(await self.request.read(), kind)
        except web.HTTPRequestEntityTooLarge:
            raise too_large from None
        except web.RequestPayloadError:
            raise RefusedError("bad_request", "The body of the request is damaged. Send it again.") from None
        except TimeoutError:
            raise RefusedError("timeout", "The body took more than 30 seconds to arrive.") from None

    def json(self, body: Struct, status: int = 200) -> web.Response:
        if isinstance(body, Labelled):
            body.simulated = self.port.source.simulated
        return web.Response(body=msgspec.json.encode(body), status=status, content_type="application/json")


def parse(text: bytes | str, kind: type[T]) -> T:
    """Decodes JSON from a client, and refuses it if it is malformed or nested too deeply."""
    too_deep = RefusedError("limit", f"JSON may be nested at most {NESTING} levels deep.")
    try:
        level = [msgspec.json.decode(text)]
        for _ in range(NESTING):
            inner = (each.values() if type(each) is dict else each for each in level if _nests(each))
            level = [item for items in inner for item in items if _nests(item)]
        if level:
            raise too_deep
        return msgspec.json.decode(text, type=kind)
    except RecursionError:
        raise too_deep from None
    except (msgspec.DecodeError, UnicodeError) as error:
        raise RefusedError(
            "bad_request", f"{str(error)[:300]}. /openapi.json describes what to send."
        ) from None


def _nests(value: object) -> bool:
    return type(value) is dict or type(value) is list


class Query(Struct, kw_only=True, forbid_unknown_fields=True):
    """A route's parameters. A misspelt one is refused, since ignoring it would give other numbers."""


@dataclass(frozen=True)
class Route:
    """One route. The guard enforces `needs` and the right to read `{id}`."""

    method: Literal["GET", "POST"]
    path: str
    needs: Literal["nothing", "read", "read all", "push", "admin"]
    handler: Callable[[Call, Any], Awaitable[Struct | web.StreamResponse]]
    summary: str
    result: Any = None  # The type of its JSON response.
    query: type[Query] | None = Query  # With None, any parameters are ignored.
    body: Any = None
    media: tuple[str, ...] = ()  # The media types that it may answer with besides JSON.
    stream: bool = False  # A stream counts towards the limit on connections, not on requests.
