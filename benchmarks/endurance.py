"""Runs thirty days of log time through a real Redis, and compares memory on days 3 and 30.

An index publishes every two minutes, and a segment is sealed every four hours. Redis's memory is its
highest of the day, taken just before each trim. The whole month is then verified.
"""

import asyncio
import os
import subprocess

from benchmarks.harness import Result, show
from benchmarks.recorded import recording
from tickdex.audit.verify import Evidence, verify
from tickdex.log import Log

DAYS, RATE, BATCH = 30, 1, 40
_FLAT = 1 / 1.15


def _process_megabytes() -> float:
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(os.getpid())])) / 1024


async def _redis_megabytes(log: Log) -> float:
    text = (await log.namespace.primary.call("INFO", "memory")).decode()
    return int(text.partition("used_memory:")[2].split()[0]) / 2**20


async def _measure(days: int) -> list[Result]:
    process, redis = [], []
    async with recording(assets=3, venues=3, singles=0, interval=120) as recorded:
        for _ in range(days):
            peak = 0.0
            for _ in range(6):
                await recorded.run(4 * 3600, RATE, BATCH)
                peak = max(peak, await _redis_megabytes(recorded.log))
                await recorded.archiver.attempt()
            process.append(_process_megabytes())
            redis.append(peak)
        report = verify(await Evidence.gather(recorded.log, recorded.archive))
    assert report.passed
    assert (report.trades, report.values, report.closes) == (recorded.trades, 720 * days, days)
    early = days // 10
    return [
        Result(
            f"{name} on day {days}", f"day {early}", "MB", [sizes[-1]], [sizes[early - 1]], _FLAT, growth=True
        )
        for name, sizes in (("Calculator's and archiver's memory", process), ("Redis's memory", redis))
    ]


def run() -> list[Result]:
    return asyncio.run(_measure(DAYS))


if __name__ == "__main__":
    show(run())
