"""The whole pipeline under a flood: one `tickdex serve`, beside cryptofeed, Redis and a plain calculator.

The peer's clock stops when it has calculated the last trade. Ours stops when a subscriber has had that
trade's value and `serve` has sealed every trade into the archive and exited.
"""

import asyncio
import contextlib
import json
import subprocess
import tempfile
import time
from pathlib import Path

import pyarrow.parquet as pq

from benchmarks.feeds import cryptofeed_python
from benchmarks.harness import ROOT, Result, ended_cpu, process_cpu, show
from benchmarks.peers.feed_probe import BASES
from benchmarks.serving import baskets, serving, subscribed
from benchmarks.venue import LAST_PRICE, Load, local_binance
from tests.support.redis import Server
from tests.support.waiting import until

OURS, THEIRS, ROUNDS = 3_000_000, 100_000, 3
LEVEL = LAST_PRICE * len(BASES)


async def ours(folder: Path) -> tuple[float, float]:
    """Trades a second, and a CPU second."""
    async with local_binance() as venue, serving(folder, venue, *baskets(folder, {"ALL": BASES})) as served:
        async with subscribed(served.port) as arrivals:
            load = Load(await venue.client())
            start, cpu = time.monotonic(), ended_cpu() + process_cpu(served.process.pid)
            await load.flood(OURS)
            load.end()
            await until(lambda: arrivals and arrivals[-1].level == LEVEL, 120)
        status = await served.status()
        await served.stop()
        seconds, cpu = time.monotonic() - start, ended_cpu() - cpu
    archived = sum(pq.read_metadata(path).num_rows for path in folder.glob("data/archive/trades/*/*.parquet"))
    assert archived == load.sent and not any(status["venues"]["binance"]["left_out"].values()), status
    return load.sent / seconds, load.sent / cpu


async def theirs(folder: Path, python: Path) -> tuple[float, float]:
    with Server(folder, "--save", "") as server, contextlib.ExitStack() as stack:

        def started(module: str, *arguments: object) -> subprocess.Popen[bytes]:
            command = [python, "-m", f"benchmarks.peers.{module}", *map(str, arguments)]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            process = stack.enter_context(subprocess.Popen(command, cwd=ROOT, env=venue.environment, **pipes))
            stack.callback(process.kill)
            return process

        async with local_binance() as venue:
            calculator = started("pipeline_calculator", server.port, THEIRS + len(BASES))
            assert calculator.stdout.readline()
            pids = [started("feed_cryptofeed", venue.address, server.port).pid, calculator.pid]
            pids.append(server.process.pid)
            load = Load(await venue.client())
            start, cpu = time.monotonic(), sum(map(process_cpu, pids))
            await load.flood(THEIRS)
            load.end()
            answer = await asyncio.wait_for(asyncio.to_thread(calculator.stdout.readline), 120)
            seconds, cpu = time.monotonic() - start, sum(map(process_cpu, pids)) - cpu
    assert json.loads(answer) == [load.sent, LEVEL], answer
    return load.sent / seconds, load.sent / cpu


def run() -> list[Result]:
    python, us, them = cryptofeed_python(), [], []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as folder:
            us.append(asyncio.run(ours(Path(folder))))
            them.append(asyncio.run(theirs(Path(folder) / "peer", python)))
    return [
        Result(
            work,
            "cryptofeed, Redis and plain Python",
            unit,
            *([figures[at] for figures in side] for side in (us, them)),
            target,
            charted=True,
            rate=True,
        )
        for at, (work, unit, target) in enumerate(
            [
                ("Whole pipeline, archive on", "trades a second", 10),
                ("Whole pipeline, by the CPU time of all processes", "trades a CPU second", None),
            ]
        )
    ]


if __name__ == "__main__":
    show(run())
