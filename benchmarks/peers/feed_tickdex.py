"""Our side of the feeds benchmark, wired as in `serve`: `ADDRESS SOCKETS REDIS_PORT`."""

import asyncio
import sys
import tempfile
from pathlib import Path

import uvloop

from benchmarks.peers.feed_probe import BASES, answer_probes
from engine.messages.views import PricingView
from feeds.live import Feeds
from feeds.live.settings import FeedSettings, VenueSettings
from feeds.venues.binance import Binance
from tickdex.log import Log, RedisSettings
from tickdex.log.creation import create_log
from tickdex.log.writer import Writer


async def main(address: str, sockets: str, redis_port: str) -> None:
    Binance.markets_per_socket = len(BASES) // int(sockets)
    log = await Log.open(RedisSettings(url=f"redis://127.0.0.1:{redis_port}"))
    await create_log(log, simulated=True)
    writer = Writer(log, Path(tempfile.gettempdir()) / f"tickdex-benchmark-{redis_port}", 1 << 30)
    venue = VenueSettings(
        socket_url=f"wss://{address}/stream",
        rest_url=f"https://{address}",
        request_interval=0,
        connect_interval=0,
    )
    feeds = Feeds(FeedSettings(use=("binance",), venues={"binance": venue}, proxy=""), writer.put)
    feeds.want([PricingView(["INDEX"], {}, [f"{base}-USDT" for base in BASES], [])])
    answer_probes(lambda: 0 if writer.waiting else feeds.connections()[0].trades)
    await asyncio.gather(feeds.run(), writer.run())


uvloop.run(main(*sys.argv[1:]))
