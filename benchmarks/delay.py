"""What reading on a cadence costs in time, beside release 0.1.0, which read each frame as it came.

Both take 1,000 trades a second in turn, and publish a value every second. Their archives say when each trade
was sent and when it reached the log.
"""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import uvloop

from benchmarks.feeds import RATE
from benchmarks.harness import ROOT, Result, released_source, show
from benchmarks.peers.feed_probe import BASES
from benchmarks.serving import baskets, serving, subscribed
from benchmarks.venue import local_binance
from tests.support.waiting import until

SECONDS, ROUNDS = 10, 2
ALLOWED = 50  # Milliseconds of added delay.


async def delays(folder: Path, source: Path) -> tuple[float, float]:
    """Returns the mean milliseconds from venue to log, and how many trades come too late for a value."""
    [index] = baskets(folder, {"ALL": BASES})
    async with local_binance() as venue, serving(folder, venue, index, cwd=source) as served:
        load = await venue.load()
        async with subscribed(served.port) as arrivals:
            load.end()
            await until(lambda: arrivals, 120)
        await load.trickle(RATE, SECONDS)
        await served.counted(load.sent)
        await served.stop()
    files = folder.glob("data/archive/trades/*/*.parquet")
    trades = pq.read_table(sorted(files), columns=["time", "received"], partitioning=None)
    sent, logged = (np.sort(column.to_numpy().astype(np.int64))[len(BASES) :] for column in trades.columns)
    assert len(sent) == RATE * SECONDS
    missed = np.count_nonzero(sent // 10**6 < logged // 10**6)
    return float(np.mean(logged - sent)) / 1000, int(missed) / SECONDS


def measured(source: Path) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        return uvloop.run(delays(Path(folder), source))


def run() -> list[Result]:
    ours, theirs = zip(*((measured(ROOT), measured(released_source())) for _ in range(ROUNDS)), strict=True)
    added = [new - old for (new, _), (old, _) in zip(ours, theirs, strict=True)]
    missed = ([count for _, count in side] for side in (ours, theirs))
    return [
        Result(
            "Mean delay that the cadence adds to a trade",
            "the most that is allowed",
            "ms",
            added,
            [ALLOWED],
            1,
        ),
        Result("Trades sent before a boundary that miss its value", "release 0.1.0", "trades", *missed, 1),
    ]


if __name__ == "__main__":
    show(run())
