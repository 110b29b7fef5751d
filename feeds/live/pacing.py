"""The clock, and the pauses that keep a feed inside a venue's limits."""

import asyncio
import contextlib
import random
import time

COVERAGE_EVERY = 5_000_000  # Closes fall on these multiples of the wall clock, in microseconds.
# How far into each such period a quiet socket is asked for a sign of life, and coverage is then written.
PROBE_AT, WRITE_AT = 0.04, 0.1
LONGEST_REST = 2  # The most seconds for which `SpareTime` holds work back.


def now() -> int:
    return time.time_ns() // 1000


def last_boundary() -> int:
    return now() // COVERAGE_EVERY * COVERAGE_EVERY


def seconds_until(phase: float) -> float:
    """Returns the time until the wall clock is next that fraction into a period of coverage."""
    return (phase * COVERAGE_EVERY - now()) % COVERAGE_EVERY / 1e6


def backoff(first: float, failures: int) -> float:
    """Returns a growing pause. It is partly random, so that processes do not all retry together."""
    return float(first * 2 ** min(failures, 7) * random.uniform(0.5, 1))


async def pause(event: asyncio.Event, seconds: float) -> None:
    """Waits until the event is set or the time is up, and then clears the event."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    event.clear()


class RateLimiter:
    """Gives turns at least `interval` seconds apart."""

    def __init__(self, interval: float) -> None:
        self.interval = interval
        self._free_at = 0.0

    def hold(self, seconds: float) -> None:
        self._free_at = max(self._free_at, time.monotonic() + seconds)

    async def free(self) -> None:
        while (wait := self._free_at - time.monotonic()) > 0:
            await asyncio.sleep(max(wait, 0.001))

    async def turn(self) -> None:
        await self.free()
        self.hold(self.interval)


class SpareTime:
    """Keeps work that can wait to about half of the event loop's time, so that live work is not starved."""

    def __init__(self) -> None:
        self._one_at_a_time = asyncio.Lock()
        self._wall, self._busy = time.monotonic(), time.thread_time()

    async def turn(self) -> None:
        """Waits until the loop has been idle for as long as it was busy since the last turn."""
        async with self._one_at_a_time:
            busy = time.thread_time() - self._busy
            idle = time.monotonic() - self._wall - busy
            await asyncio.sleep(min(busy - idle, LONGEST_REST))
            self._wall, self._busy = time.monotonic(), time.thread_time()


class RateLimitedLog:
    """Says when a subject may be logged again, so that a lasting fault does not flood the log."""

    def __init__(self) -> None:
        self._quiet_until: dict[str, float] = {}

    def due(self, subject: str, seconds: float) -> bool:
        if due := time.monotonic() >= self._quiet_until.get(subject, 0):
            self._quiet_until[subject] = time.monotonic() + seconds
        return due
