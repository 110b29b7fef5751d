"""From a boundary to a subscriber, while one `tickdex serve` with every role takes 50,000 trades a second.

The relay runs meanwhile on the same Valkey, so it has the same load and waits for the same disk.
"""

import asyncio
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import uvloop

from benchmarks.harness import ROOT, Result, show
from benchmarks.peers.feed_probe import BASES
from benchmarks.serving import Arrival, baskets, serving, subscribed
from benchmarks.venue import local_binance
from tests.support.redis import free_port
from tickdex.log.embedded import EmbeddedServer

RATE, BOUNDARIES, INDICES = 50_000, 600, 10


def delays(arrivals: list[Arrival], start: float) -> list[float]:
    """For each boundary, the milliseconds until the last of its values came."""
    timed = [arrival for arrival in arrivals if start <= arrival.boundary < start + BOUNDARIES]
    assert len({(one.index, one.boundary) for one in timed}) == len(timed) == BOUNDARIES * INDICES
    return list({one.boundary: 1000 * (one.received - one.boundary) for one in timed}.values())


async def measure(folder: Path) -> tuple[list[float], list[float]]:
    indices = baskets(folder, {f"I{number}": (BASES * 2)[number:][:5] for number in range(INDICES)})
    async with local_binance() as venue, serving(folder, venue, *indices) as served:
        url, port = EmbeddedServer(folder / "data" / "valkey").url, free_port()
        command = [sys.executable, "-m", "benchmarks.peers.relay", url, str(port), str(INDICES)]
        with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as relay:
            try:
                assert await asyncio.to_thread(relay.stdout.readline)
                async with subscribed(served.port) as ours, subscribed(port) as theirs:
                    load = await venue.load()
                    start = time.time() + 3
                    await load.steady(RATE, 3 + BOUNDARIES + 1)
                    await served.counted(load.sent)
            finally:
                relay.kill()
    return delays(ours, start), delays(theirs, start)


def run() -> list[Result]:
    with tempfile.TemporaryDirectory() as folder:
        sides = uvloop.run(measure(Path(folder)))
    return [
        Result(
            f"Boundary to subscriber, {name} of {BOUNDARIES} boundaries",
            "a bare Redis-to-websocket relay",
            "ms",
            *([float(np.percentile(side, percent))] for side in sides),
            target=1 / 2,
            charted=True,
        )
        for name, percent in [("median", 50), ("99th percentile", 99)]
    ]


if __name__ == "__main__":
    show(run())
