"""Listens on the HTTP port, sends heartbeats, and ends the streams of revoked keys."""

import asyncio
import logging
import os
import resource
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import cast

from aiohttp import web
from aiohttp.http import HttpProcessingError

from engine.basics.errors import InputError
from engine.basics.times import SECOND, span
from engine.messages.outputs import encode
from publishers.access import Access
from publishers.http.guard import REFUSALS, guarded, protect
from publishers.http.messages import Error
from publishers.http.port import Port, Route
from publishers.http.routes.route_table import PROBES, all_routes
from publishers.http.settings import HttpSettings
from publishers.http.streaming.hub import Hub
from publishers.source import Source, Switch
from publishers.tls import server_context

IDLE = 75  # Seconds that an idle connection stays open. Load balancers usually close theirs sooner.

log = logging.getLogger(__name__)
# aiohttp would log a malformed request in full, including any key in it.
_protocol_log = log.getChild("protocol")
_protocol_log.addFilter(lambda record: not isinstance((record.exc_info or [0, 0])[1], HttpProcessingError))


async def serve_http(
    source: Source,
    settings: HttpSettings,
    access: Access,
    started: Callable[[str], object],
    switch: Switch | None = None,
) -> None:
    """Serves every route until it is cancelled. It calls `started` with its address once it is listening."""
    await _serve(source, settings, access, started, all_routes(with_switch=switch is not None), switch)


async def serve_probes(
    source: Source, settings: HttpSettings, access: Access, started: Callable[[str], object]
) -> None:
    """Serves only health, readiness and metrics, for a process that does not publish."""
    await _serve(source, settings, access, started, PROBES)


def application(port: Port, routes: Sequence[Route]) -> web.Application:
    app = web.Application(client_max_size=port.settings.limits.body_bytes)
    protect(app, port)
    for route in routes:
        pattern = route.path.replace("{file}", "{file:.+}")
        app.router.add_route(route.method, pattern, guarded(port, route))
        if route.needs == "nothing":
            app.router.add_route("HEAD", pattern, guarded(port, route))
    return app


async def _serve(
    source: Source,
    settings: HttpSettings,
    access: Access,
    started: Callable[[str], object],
    routes: Sequence[Route],
    switch: Switch | None = None,
) -> None:
    port = Port(source, settings, access, Hub(source, settings.limits.buffer_bytes), switch)
    tls = server_context(settings.tls_cert, settings.tls_key)
    runner = web.AppRunner(
        application(port, routes),
        access_log=None,
        logger=_protocol_log,
        handler_cancellation=True,
        keepalive_timeout=IDLE,
        shutdown_timeout=1,
        auto_decompress=False,
    )
    await runner.setup()
    assert runner.server
    limit = _ConnectionLimit(runner.server, _raise_file_limit(settings.limits.connections))
    try:
        listener = await asyncio.get_running_loop().create_server(
            lambda: _NewConnection(limit), settings.host, settings.port, ssl=tls, backlog=4096
        )
    except OSError as error:
        await runner.cleanup()
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise InputError(
            f"Cannot listen on {settings.host} port {settings.port}: {reason}. Choose another with --port."
        ) from None
    tasks = [
        asyncio.create_task(work) for work in (port.hub.run(), _send_heartbeats(port), _expire_clients(port))
    ]
    try:
        with suppress(TimeoutError):  # Let the hub load first, so that the first caller finds the indices.
            await asyncio.wait_for(port.hub.next_change(), 2)
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        started(f"{'https' if tls else 'http'}://{host}:{listener.sockets[0].getsockname()[1]}")
        await asyncio.gather(*tasks)
    finally:
        listener.close()
        for task in tasks:
            task.cancel()
        for calls in port.open_calls.values():
            for call in calls:
                if call.request.transport:
                    call.request.transport.abort()
        await runner.cleanup()
        await asyncio.wait(tasks)


async def _send_heartbeats(port: Port) -> None:
    while True:
        await asyncio.sleep(span(port.settings.heartbeat) / SECOND)
        port.hub.beat()


async def _expire_clients(port: Port) -> None:
    keys = port.access.keys()
    while True:
        await asyncio.sleep(0.5)
        now = time.monotonic()
        port.rate_limits = {client: each for client, each in port.rate_limits.items() if each.full_at > now}
        if keys is not (keys := port.access.keys()):
            for calls in list(port.open_calls.values()):
                for call, cut in list(calls.items()):
                    if not port.access.holds(call.grant):
                        cut()


class _ConnectionLimit:
    """Limits open connections. Nothing reports their end, so they are counted afresh near the limit."""

    def __init__(self, server: web.Server, limit: int) -> None:
        self.server, self.most, self._open = server, limit, 0

    def admit(self) -> bool:
        if self._open >= self.most:
            self._open = sum(each.transport is not None for each in self.server.connections)
        self._open += 1
        return self._open <= self.most


class _NewConnection(asyncio.Protocol):
    """Hands a new connection to aiohttp, or answers with 503 if there are too many already."""

    def __init__(self, limit: _ConnectionLimit) -> None:
        self._limit = limit
        self._refused: asyncio.Transport | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        transport = cast(asyncio.Transport, transport)
        if self._limit.admit():
            handler = self._limit.server()
            transport.set_protocol(handler)
            handler.connection_made(transport)
        else:
            REFUSALS.labels("unavailable").inc()
            self._refused = transport
            asyncio.get_running_loop().call_later(2, transport.abort)

    def data_received(self, data: bytes) -> None:
        transport, self._refused = self._refused, None
        if transport:
            body = encode(
                Error("unavailable", f"All {self._limit.most} connections are in use. Try again shortly.")
            )
            transport.write(
                b"HTTP/1.1 503 Service Unavailable\r\nContent-Type: application/json\r\nRetry-After: 5\r\n"
                b"Connection: close\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body)
            )
            transport.close()


def _raise_file_limit(connections: int) -> int:
    """Returns how many connections the limit on open files then allows, leaving some for log and archive."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = connections + 512
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted if hard < 0 else min(wanted, hard), hard))
        soft = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        return min(connections, max(soft // 2, soft - 512))
    return connections
