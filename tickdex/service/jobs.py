"""Keeping a job running: again after a failure, and under a lease if only one process may do it."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Coroutine
from typing import Any

from prometheus_client import Counter, Gauge

from engine.basics.errors import InputError
from tickdex.log import FencedError, Lease

logger = logging.getLogger(__name__)

Job = Callable[[], Coroutine[Any, Any, None]]

FAILURES = Counter("tickdex_job_failures", "Times that a job failed and was started again", ["task"])
HELD = Gauge("tickdex_job_leader", "1 while this process holds a job's lease", ["task"])
LEASE_SECONDS = 5.0


async def keep_running(name: str, job: Job) -> None:
    """Restarts a job that fails. Only bad input, which would recur, ends the process and its values."""
    pause = 0.5
    while True:
        started = time.monotonic()
        try:
            return await job()
        except InputError:
            raise
        except (ConnectionError, FencedError):
            await asyncio.sleep(0.2)  # The process's heartbeat reports that Redis is away.
        except Exception:
            pause = 1 if time.monotonic() - started > 60 else min(30, pause * 2)
            logger.exception("The job %s failed; it starts again in %.0f s.", name, pause)
            FAILURES.labels(name).inc()
            await asyncio.sleep(pause)


async def while_leading(lease: Lease, job: Job) -> None:
    """Runs the job whenever this process has the lease. The caller releases it at the end."""
    task: asyncio.Task[None] | None = None
    renewed, token = 0.0, ""
    try:
        while True:
            asked = time.monotonic()
            with contextlib.suppress(ConnectionError):
                renewed = asked if await lease.hold(LEASE_SECONDS) else 0
            leading = bool(renewed) and time.monotonic() - renewed < LEASE_SECONDS
            if task and (not leading or lease.token != token):  # Another may have done the job in between.
                await cancel(task)
                task = None
            if leading and not task:
                task, token = asyncio.create_task(keep_running(lease.name, job)), lease.token
            HELD.labels(lease.name).set(leading)
            if task and task.done():
                task.result()
            await asyncio.sleep(LEASE_SECONDS / (4 if leading else 10))
    finally:
        if task:
            await cancel(task)


async def cancel(task: asyncio.Task[None]) -> None:
    """Returns once the task has ended, also if it swallowed a cancellation."""
    while not task.done():
        task.cancel()
        await asyncio.wait([task], timeout=10)
