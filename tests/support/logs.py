"""Reading a whole log, and running a job beside a test."""

import asyncio
import contextlib

from tickdex.log import ORIGIN
from tickdex.service.jobs import cancel


async def all_inputs(log):
    return (await log.reader(ORIGIN).read(10**7)).entries


async def all_outputs(log, kind=object):
    found = []
    while page := await log.outputs(found[-1].seq if found else 0):
        found += page
    return [message for message in found if isinstance(message, kind)]


@contextlib.asynccontextmanager
async def running(work):
    task = asyncio.create_task(work)
    try:
        yield task
    finally:
        await cancel(task)
        if not task.cancelled():
            task.result()
