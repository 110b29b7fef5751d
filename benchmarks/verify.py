"""Times `verify` against the time that its log covers.

The log has 1,000 trades a second, of 25 assets on 8 venues, and 10 indices. An entry holds about 50 trades,
since the feeds write one batch every 50 ms.
"""

import asyncio
import time

from benchmarks.harness import Result, show
from benchmarks.recorded import Recorded, recording
from tickdex.audit.verify import Evidence, verify

SECONDS, RATE, BATCH = 900, 1000, 50


async def _cost(recorded: Recorded) -> float:
    start = time.process_time()
    report = verify(await Evidence.gather(recorded.log, recorded.archive))
    cost = time.process_time() - start
    assert report.passed
    assert (report.trades, report.values, report.closes) == (SECONDS * RATE, 10 * SECONDS // 15, 10)
    return cost


async def _measure() -> list[Result]:
    async with recording(assets=25, venues=8, singles=9) as recorded:
        for _ in range(SECONDS // 60):
            await recorded.run(60, RATE, BATCH)
        unsealed = [await _cost(recorded) for _ in range(5)]
        await recorded.archiver.flush()
        sealed = [await _cost(recorded) for _ in range(5)]
        size = sum(path.stat().st_size for path in (recorded.folder / "archive").rglob("*.*"))
    work = f"Verify {SECONDS // 60} minutes at {RATE:,} trades a second"
    return [
        Result(
            f"{work}, archived ({size / recorded.trades:.0f} bytes a trade)",
            "real time",
            "CPU s",
            sealed,
            [SECONDS],
            1000,
        ),
        Result(f"{work}, still in Redis", "real time", "CPU s", unsealed, [SECONDS], 1000),
    ]


def run() -> list[Result]:
    return asyncio.run(_measure())


if __name__ == "__main__":
    show(run())
