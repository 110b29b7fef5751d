"""Checks that Redis answers, that it is set up safely, and that its clock is right."""

import asyncio
import contextlib
import tempfile
from pathlib import Path

from msgspec.structs import replace

from engine.basics.errors import InputError
from engine.basics.times import SECOND
from feeds.live.pacing import now
from feeds.live.rest import describe
from tickdex.doctor.findings import MAX_AHEAD, Finding, Result, failed, millis
from tickdex.log import Log, RedisSettings, RefusedError
from tickdex.log.embedded import EmbeddedServer


async def check_redis(settings: RedisSettings, timeout: float) -> Finding:
    check = "redis" if settings.url else "embedded valkey"
    try:
        async with contextlib.AsyncExitStack() as stack:
            if not settings.url:
                server = EmbeddedServer(Path(stack.enter_context(tempfile.TemporaryDirectory())) / "valkey")
                stack.push_async_callback(server.stop)
                await server.start()
                settings = replace(settings, url=server.url)
            async with asyncio.timeout(timeout):
                log = await Log.open(settings)
                stack.push_async_callback(log.close)
                latency, skew = min([await _ask_time(log) for _ in range(5)])
    except (InputError, RefusedError) as error:
        return failed(check, str(error))
    except OSError as error:
        return failed(check, describe(error), "Check that it is running, and its address.")
    result: Result = "warning" if log.namespace.warnings else "ok"
    details = list(log.namespace.warnings)
    if abs(skew) - latency > SECOND:
        result = "failed" if abs(skew) > MAX_AHEAD else "warning"
        details.append(
            "Its clock differs from this machine's, and it is the clock that times every trade and close. "
            "Check that both machines run NTP."
        )
    return Finding(check, result, millis(latency), millis(skew), " ".join(details))


async def _ask_time(log: Log) -> tuple[int, int]:
    """Returns the round-trip time and how far Redis's clock is ahead, both in microseconds."""
    asked = now()
    seconds, micros = await log.namespace.primary.call("TIME")
    return now() - asked, int(seconds) * SECOND + int(micros) - (asked + now()) // 2
