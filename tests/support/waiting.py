"""Tests wait for a condition, never for a fixed time."""

import asyncio
import inspect
import time


async def until(condition, timeout=60):
    """The first truthy result of `condition`, which may be async."""
    deadline = time.monotonic() + timeout
    while True:
        result = condition()
        if inspect.isawaitable(result):
            result = await result
        if result:
            return result
        assert time.monotonic() < deadline, f"still waiting for {inspect.getsource(condition).strip()}"
        await asyncio.sleep(0.02)
