"""The whole pipeline: one `tickdex serve`, beside cryptofeed, Redis and a plain calculator.

The peer's work ends when it has calculated the last trade. Ours ends when a subscriber has had that trade's
value. After a flood, `serve` must also have sealed every trade into the archive and exited.
"""

import asyncio
import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import NamedTuple

import pyarrow.parquet as pq
import uvloop

from benchmarks.feeds import RATE, cryptofeed_python
from benchmarks.harness import ROOT, Result, ended_cpu, process_cpu, show
from benchmarks.peers.feed_probe import BASES
from benchmarks.serving import Served, baskets, serving, subscribed
from benchmarks.venue import LAST_PRICE, Load, local_binance
from tests.support.redis import Server
from tests.support.waiting import until

OUR_FLOOD, THEIR_FLOOD, ROUNDS = 3_000_000, 100_000, 3
SECONDS = 45  # The ordinary load lasts for three values and at least one checkpoint.
LEVEL = LAST_PRICE * len(BASES)
PEER = "cryptofeed, Redis and plain Python"


class Cost(NamedTuple):
    trades: int
    seconds: float
    cpu: float


async def ours_in_a_flood(folder: Path) -> Cost:
    async with local_binance() as venue, serving(folder, venue, *baskets(folder, {"ALL": BASES})) as served:
        async with subscribed(served.port) as arrivals:
            load = await venue.load()
            start, cpu = time.monotonic(), ended_cpu() + process_cpu(served.process.pid)
            await load.flood(OUR_FLOOD)
            load.end()
            await until(lambda: arrivals and arrivals[-1].level == LEVEL, 120)
        await stop_and_check(served, folder, load)
        return Cost(load.sent, time.monotonic() - start, ended_cpu() - cpu)


async def ours_at_an_ordinary_rate(folder: Path) -> Cost:
    command = [sys.executable, "-m", "benchmarks.peers.serve_tickdex"]
    [index] = baskets(folder, {"ALL": BASES}, interval="15s")
    async with local_binance() as venue, serving(folder, venue, index, command=command) as served:
        async with subscribed(served.port) as arrivals:
            load = await venue.load(len(BASES))
            # The archive's first segment is the last step of starting up.
            await until(lambda: list(folder.glob("data/archive/manifest/*/*")), 120)
            await asyncio.sleep((14 - time.time()) % 15)  # So that the load ends just before a value.
            start, cpu = time.monotonic(), process_cpu(served.process.pid)
            await load.trickle(RATE, SECONDS)
            load.end()
            await until(lambda: arrivals and arrivals[-1].level == LEVEL, 120)
            cost = Cost(load.sent, time.monotonic() - start, process_cpu(served.process.pid) - cpu)
        await stop_and_check(served, folder, load)
        return cost


async def stop_and_check(served: Served, folder: Path, load: Load) -> None:
    status = await served.status()
    await served.stop()
    archived = sum(pq.read_metadata(path).num_rows for path in folder.glob("data/archive/trades/*/*.parquet"))
    assert archived == load.sent and not any(status["venues"]["binance"]["left_out"].values()), status


async def theirs(folder: Path, sockets: int, trades: int, send: Callable[[Load], Awaitable[None]]) -> Cost:
    python = cryptofeed_python()
    with Server(folder, "--save", "") as server, contextlib.ExitStack() as stack:

        def started(module: str, *arguments: object) -> subprocess.Popen[bytes]:
            command = [python, "-m", f"benchmarks.peers.{module}", *map(str, arguments)]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            process = stack.enter_context(subprocess.Popen(command, cwd=ROOT, env=venue.environment, **pipes))
            stack.callback(process.kill)
            return process

        async with local_binance() as venue:
            calculator = started("pipeline_calculator", server.port, trades + len(BASES))
            assert calculator.stdout.readline()
            feed = started("feed_cryptofeed", venue.address, sockets, server.port)
            pids = [feed.pid, calculator.pid, server.process.pid]
            load = await venue.load(sockets)
            start, cpu = time.monotonic(), sum(map(process_cpu, pids))
            await send(load)
            load.end()
            answer = await asyncio.wait_for(asyncio.to_thread(calculator.stdout.readline), 120)
            cost = Cost(load.sent, time.monotonic() - start, sum(map(process_cpu, pids)) - cpu)
    assert json.loads(answer) == [load.sent, LEVEL], answer
    return cost


def measured(side: Callable[..., Awaitable[Cost]], *arguments: object) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        return uvloop.run(side(Path(folder), *arguments))


def ordinary() -> list[Result]:
    us = measured(ours_at_an_ordinary_rate)
    them = measured(theirs, len(BASES), RATE * SECONDS // 3, lambda load: load.trickle(RATE, SECONDS // 3))
    work = f"Whole `serve`, {RATE:,} trades a second over {len(BASES)} sockets"
    costs = ([1e6 * side.cpu / side.trades] for side in (us, them))
    return [Result(work, PEER, "CPU µs a trade", *costs, 5, charted=True)]


def flood() -> list[Result]:
    us, them = [], []
    for _ in range(ROUNDS):
        us.append(measured(ours_in_a_flood))
        them.append(measured(theirs, 1, THEIR_FLOOD, lambda load: load.flood(THEIR_FLOOD)))
    rates = ([cost.trades / cost.seconds for cost in side] for side in (us, them))
    costs = ([1e6 * cost.cpu / cost.trades for cost in side] for side in (us, them))
    return [
        Result("Whole `serve`, in a flood", PEER, "trades a second", *rates, 20, charted=True, rate=True),
        Result("Whole `serve`, in a flood, by CPU time", PEER, "CPU µs a trade", *costs, 20),
    ]


def run() -> list[Result]:
    return ordinary() + flood()


if __name__ == "__main__":
    show(run())
