"""A calculator that falls behind: its process is frozen while 50,000 trades a second go on arriving.

This is a check, and gives no row.
The lag must be reported; afterwards every trade must count, and every boundary have its value, in order.
"""

import asyncio
import signal
import tempfile
from pathlib import Path

import uvloop

from benchmarks.harness import Result, show
from benchmarks.peers.feed_probe import BASES
from benchmarks.serving import Served, baskets, serving, subscribed
from benchmarks.venue import LAST_PRICE, local_binance
from tests.support.redis import DURABLE, Server
from tests.support.waiting import until

RATE, FROZEN = 50_000, 12


async def freeze(calculator: Served, others: Served) -> None:
    async def caught_up() -> bool:
        status = await others.status()
        return status["ready"] and status["calculator_lag"] < 1

    await asyncio.sleep(2)
    await until(caught_up)
    calculator.process.send_signal(signal.SIGSTOP)
    try:
        await asyncio.sleep(FROZEN)
        status = await others.status()
    finally:
        calculator.process.send_signal(signal.SIGCONT)
    assert not status["ready"] and status["calculator_lag"] > FROZEN - 1, status
    await until(caught_up)


async def check(folder: Path, redis: str) -> None:
    [index], others = baskets(folder, {"ALL": BASES}), ["--role=feeds", "--role=publisher", "--role=archiver"]
    async with (
        local_binance() as venue,
        serving(folder, venue, index, "--redis", redis, "--role=calculator") as one,
        serving(folder, venue, "--redis", redis, *others) as rest,
        subscribed(rest.port) as arrivals,
    ):
        load = await venue.load()
        await asyncio.gather(freeze(one, rest), load.steady(RATE, FROZEN + 5))
        load.end()
        await rest.counted(load.sent)
        await until(lambda: arrivals[-1].level == LAST_PRICE * len(BASES))
    boundaries = [int(arrival.boundary) for arrival in arrivals]
    assert boundaries == list(range(boundaries[0], boundaries[-1] + 1)) and len(boundaries) > FROZEN


def run() -> list[Result]:
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), "--save", "", *DURABLE) as server:
        uvloop.run(check(Path(folder), server.url))
    return []


if __name__ == "__main__":
    show(run())
