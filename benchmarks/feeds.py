"""From a socket to a Redis stream, beside cryptofeed and ccxt, on the same Binance frames over TLS.

Each frame has one trade, which is the dearest case for us. A client's cost is the CPU time of its
processes, and of Redis where it writes to it, from the first frame until the last trade is stored.
"""

import asyncio
import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import redis
import uvloop

from benchmarks.harness import ROOT, Result, peer_python, show
from benchmarks.peers.feed_probe import BASES
from benchmarks.venue import local_binance
from engine.data.trades import MAGIC, unpack
from tests.support.redis import Server

FLOOD, RATE, SECONDS, ROUNDS = 60_000, 1_000, 5, 3
WORK = [
    (
        f"Socket to Redis, {RATE:,} trades a second over {len(BASES)} sockets",
        False,
        {"cryptofeed, Redis stream": 5, "cryptofeed, empty callback": 2},
    ),
    (
        "Socket to Redis, in a flood",
        True,
        {"cryptofeed, Redis stream": 10, "cryptofeed, empty callback": 3, "ccxt, storing nothing": 10},
    ),
]
# Every side gets the same interpreter. cryptofeed asks for Python 3.13 but runs on older ones, given
# an older release of its order book, which trades do not use.
CRYPTOFEED = ["cryptofeed[redis]==3.0.1"]
OLD_PYTHON = ["--ignore-requires-python", "--no-deps", "cryptofeed==3.0.1", "order_book==0.6.1"]
ITS_NEEDS = ["aiodns", "aiohttp", "msgspec", "pyyaml", "redis[hiredis]", "uvloop", "websockets", "zstandard"]
CCXT = ["ccxt==4.5.98", "orjson", "uvloop"]


async def cost(command: Sequence[Any], store: redis.Redis | None, *, flood: bool) -> float:
    """Returns the CPU microseconds a trade."""

    async def probe() -> tuple[int, float]:
        assert client.stdin and client.stdout
        client.stdin.write(b"\n")
        trades, cpu = json.loads(await client.stdout.readline())
        used: Any = store.info("cpu") if store else {"used_cpu_user": 0, "used_cpu_sys": 0}
        return trades, cpu + used["used_cpu_user"] + used["used_cpu_sys"]

    sockets = 1 if flood else len(BASES)
    async with local_binance() as venue:
        arguments = [venue.address, str(sockets)]
        if store:
            store.flushall()
            arguments.append(str(store.get_connection_kwargs()["port"]))
        pipe = asyncio.subprocess.PIPE
        client = await asyncio.create_subprocess_exec(
            *command, *arguments, stdin=pipe, stdout=pipe, cwd=ROOT, env=venue.environment
        )
        try:
            async with asyncio.timeout(120):
                load = await venue.load(sockets)
                _, before = await probe()
                await (load.flood(FLOOD) if flood else load.trickle(RATE, SECONDS))
                while (after := await asyncio.sleep(0.2) or await probe())[0] < load.sent:
                    pass
                assert after[0] == load.sent
                after = await asyncio.sleep(0.06) or await probe()
        finally:
            if client.returncode is None:
                client.kill()
            await client.wait()
    if store:
        assert sorted(stored_sizes(store)) == sorted(load.sizes()), command
    return (after[1] - before) * 1e6 / load.sent


def stored_sizes(store: Any) -> list[float]:
    """Of the trades in every stream, ours or cryptofeed's."""
    sizes = []
    for key in store.scan_iter(_type="stream"):
        for _, entry in store.xrange(key):
            batches = [value for value in entry.values() if value.startswith(MAGIC)]
            sizes += [float(entry[b"amount"])] if b"amount" in entry else unpack(batches)[0].size.tolist()
    return sizes


def cryptofeed_python() -> Path:
    if sys.version_info >= (3, 13):
        return peer_python("cryptofeed", CRYPTOFEED)
    python = peer_python("cryptofeed", ITS_NEEDS)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *OLD_PYTHON], check=True)
    return python


def run() -> list[Result]:
    cryptofeed = [cryptofeed_python(), "-m", "benchmarks.peers.feed_cryptofeed"]
    ccxt = [peer_python("ccxt", CCXT), "-m", "benchmarks.peers.feed_ccxt"]
    ours = [sys.executable, "-m", "benchmarks.peers.feed_tickdex"]
    results = []
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder), "--save", "") as server:
        store = redis.Redis("127.0.0.1", server.port, protocol=2)
        peers = {
            "cryptofeed, Redis stream": (cryptofeed, store),
            "cryptofeed, empty callback": (cryptofeed, None),
            "ccxt, storing nothing": (ccxt, None),
        }
        for work, flood, targets in WORK:
            sides = [(ours, store), *(peers[name] for name in targets)]
            rounds = [[uvloop.run(cost(*side, flood=flood)) for side in sides] for _ in range(ROUNDS)]
            own, *others = map(list, zip(*rounds, strict=True))
            results += [
                Result(work, name, "CPU µs a trade", own, samples, target, charted=True)
                for samples, (name, target) in zip(others, targets.items(), strict=True)
            ]
    return results


if __name__ == "__main__":
    show(run())
