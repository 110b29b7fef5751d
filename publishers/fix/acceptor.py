"""Listens on the FIX port, and starts a session for each connection."""

import asyncio
import logging
import os
from collections.abc import Callable

from prometheus_client import Gauge

from engine.basics.errors import InputError
from engine.basics.times import SECOND, span
from publishers.access import Access
from publishers.fix.levels import Levels
from publishers.fix.session import Session, SharedState
from publishers.fix.settings import FixSettings
from publishers.fix.subscriptions import stop
from publishers.source import Source
from publishers.tls import server_context

log = logging.getLogger(__name__)

SESSIONS = Gauge("tickdex_fix_sessions", "FIX sessions that are logged on")


async def serve_fix(
    source: Source, settings: FixSettings, access: Access, started: Callable[[int], object]
) -> None:
    """Serves FIX until it is cancelled. `started` is called with the port once it is listening."""
    shared, limit = SharedState(source, settings, access, Levels(source)), settings.limits.connections
    sessions: set[asyncio.Task[None]] = set()
    SESSIONS.set_function(lambda: len(shared.logged_on))

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, full: bool) -> None:
        try:
            await Session(shared, reader, writer).run(
                f"All {limit} connections are in use." if full else None
            )
        except Exception:
            log.exception("A FIX session failed.")
        finally:
            writer.transport.abort()

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(sessions) >= 2 * limit:  # Too many to refuse each with a Logout.
            writer.transport.abort()
            return
        task = asyncio.create_task(serve(reader, writer, len(sessions) >= limit))
        sessions.add(task)
        task.add_done_callback(sessions.discard)

    tls = server_context(settings.tls_cert, settings.tls_key)
    handshake = max(1, span(settings.limits.stall) / SECOND) if tls else None
    try:
        server = await asyncio.start_server(
            accept, settings.host, settings.port, ssl=tls, ssl_handshake_timeout=handshake
        )
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise InputError(
            f"FIX cannot listen on {settings.host} port {settings.port}: {reason}. "
            "Set another host or port under [fix] in the --config file."
        ) from None
    try:
        started(server.sockets[0].getsockname()[1])
        await shared.levels.run()
    finally:
        server.close()
        for session in sessions:
            session.cancel()
        if sessions:
            await asyncio.wait(sessions, timeout=5)  # They send a Logout and store their sequence numbers.
        await stop(*sessions)
