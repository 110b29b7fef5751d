"""The CPU time of `tickdex serve --simulate btc-usd crypto-leaders`, beside that of release 0.1.0.

Both run at the same time on the same simulated market. Starting up is not counted.
"""

import asyncio
import contextlib
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path

from benchmarks.harness import ROOT, Result, process_cpu, released_source, show
from benchmarks.serving import Served, started, subscribed

INDICES = "btc-usd", "crypto-leaders"
SETTLING, SECONDS = 60, 60  # The warm starts and the first comparisons with the REST APIs take a minute.


@contextlib.asynccontextmanager
async def simulating(source: Path) -> AsyncIterator[Served]:
    with tempfile.TemporaryDirectory() as folder:
        async with started(Path(folder), "--simulate", *INDICES, cwd=source) as served:
            yield served


async def settled(served: Served) -> None:
    async with subscribed(served.port) as arrivals:
        async with asyncio.timeout(300):
            while len({arrival.index for arrival in arrivals}) < len(INDICES):
                await asyncio.sleep(0.2)


async def work(served: Served) -> tuple[int, int, float]:
    """Returns the trades that the feeds logged, the values that a subscriber got, and the CPU seconds."""

    async def trades() -> int:
        return sum(connection["trades"] for connection in (await served.status())["connections"])

    async with subscribed(served.port) as arrivals:
        before, cpu = await trades(), process_cpu(served.process.pid)
        arrivals.clear()
        await asyncio.sleep(SECONDS)
        cpu = process_cpu(served.process.pid) - cpu
        return await trades() - before, len(arrivals), cpu


async def measure() -> list[Result]:
    async with simulating(released_source()) as old, simulating(ROOT) as new:
        await asyncio.gather(settled(old), settled(new), asyncio.sleep(SETTLING))
        await asyncio.sleep(2)  # Values have just come, so none is near either end of the measurement.
        (trades, values, ours), (old_trades, old_values, theirs) = await asyncio.gather(work(new), work(old))
    assert values == old_values > 0 and trades > 0.95 * old_trades, (trades, values, old_trades, old_values)
    name = f"`serve --simulate` of {' and '.join(INDICES)}, {trades / SECONDS:.0f} trades a second"
    return [Result(name, "release 0.1.0", "CPU s a minute", [ours], [theirs], 2, charted=True)]


def run() -> list[Result]:
    return asyncio.run(measure())


if __name__ == "__main__":
    show(run())
