"""A real `tickdex serve` whose only venue is the local Binance, and a subscriber that times its values."""

import asyncio
import contextlib
import json
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import aiohttp
from websockets.asyncio.client import connect

from benchmarks.harness import ROOT
from benchmarks.venue import LocalBinance
from engine.basics.times import SECOND, parse_time
from tests.support.redis import free_port
from tests.support.waiting import until

TICKDEX = [sys.executable, "-m", "tickdex"]
SETTINGS = """
[feeds]
use = ["binance"]
proxy = ""

[feeds.venues.binance]
socket_url = "wss://{address}/stream"
rest_url = "https://{address}"
request_interval = 0
connect_interval = 0

[providers]
use = []
"""


def baskets(folder: Path, held: Mapping[str, Sequence[str]], interval: str = "1s") -> list[Path]:
    """Writes definitions that hold one unit of each of their assets."""
    for name, assets in held.items():
        units = ", ".join(f"{asset} = 1" for asset in assets)
        text = f'id = "{name}"\ncurrency = "USDT"\ninterval = "{interval}"\ndecimals = 6\n'
        text += f"units = {{ {units} }}\n"
        (folder / f"{name}.toml").write_text(text)
    return [folder / f"{name}.toml" for name in held]


class Served(NamedTuple):
    process: subprocess.Popen[bytes]
    port: int

    async def status(self) -> Any:
        url = f"http://127.0.0.1:{self.port}/v1/status"
        async with aiohttp.ClientSession() as session, session.get(url) as response:
            return await response.json()

    async def counted(self, trades: int) -> None:
        """Waits until exactly this many trades have counted, with none left out and no gap."""
        async with asyncio.timeout(60):
            while (status := await self.status())["venues"]["binance"]["accepted"] < trades:
                await asyncio.sleep(0.2)
        venue, [connection] = status["venues"]["binance"], status["connections"]
        assert venue["accepted"] == trades and not any(venue["left_out"].values()), status
        assert not (connection["gaps"] or connection["reconnects"] or connection["unreadable"]), status

    async def stop(self) -> None:
        self.process.terminate()
        assert await asyncio.to_thread(self.process.wait, 120) == 0


def serving(
    folder: Path, venue: LocalBinance, *arguments: object, **how: Any
) -> contextlib.AbstractAsyncContextManager[Served]:
    settings = folder / "settings.toml"
    settings.write_text(SETTINGS.format(address=venue.address))
    return started(folder, "--config", settings, *arguments, env=venue.environment, **how)


@contextlib.asynccontextmanager
async def started(
    folder: Path,
    *arguments: object,
    command: Sequence[str] = TICKDEX,
    cwd: Path = ROOT,
    env: Mapping[str, str] | None = None,
) -> AsyncIterator[Served]:
    """Runs `serve` from the source in `cwd`, with its data in `folder`."""
    port = free_port()
    options = ["--data-dir", folder / "data", "--port", port, *arguments]
    said = folder / f"serve-{port}.log"
    with said.open("wb") as output:
        command = [*command, "serve", *map(str, options)]
        process = subprocess.Popen(command, stdout=output, stderr=output, env=env, cwd=cwd)
    try:
        await until(lambda: "is running" in said.read_text() or process.poll() is not None, 120)
        assert process.poll() is None
        yield Served(process, port)
    except BaseException:
        print(said.read_text(), file=sys.stderr)
        raise
    finally:
        process.terminate()
        await asyncio.to_thread(process.wait)


class Arrival(NamedTuple):
    index: str
    boundary: float
    level: float
    received: float


@contextlib.asynccontextmanager
async def subscribed(port: int) -> AsyncIterator[list[Arrival]]:
    """The list grows as values come."""
    arrivals: list[Arrival] = []

    async def listen() -> None:
        async for text in socket:
            received, message = time.time(), json.loads(text)
            if message["type"] == "value":
                boundary = parse_time(message["time"]) / SECOND
                arrivals.append(Arrival(message["index"], boundary, float(message["level"]), received))

    async with connect(f"ws://127.0.0.1:{port}/v1/stream", proxy=None, compression=None) as socket:
        await socket.send(json.dumps({"op": "subscribe", "indices": ["*"]}))
        listening = asyncio.create_task(listen())
        try:
            yield arrivals
        finally:
            listening.cancel()
