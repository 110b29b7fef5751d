"""cryptofeed on a local Binance: `ADDRESS SOCKETS [REDIS_PORT]`. Without a port, it only counts."""

import sys

import uvloop
from cryptofeed import FeedHandler
from cryptofeed.backends.redis import TradeStream
from cryptofeed.connection import RestEndpoint, Routes, WebsocketEndpoint
from cryptofeed.defines import TRADES
from cryptofeed.exchanges import Binance

from benchmarks.peers.feed_probe import BASES, answer_probes


async def main(address, sockets, redis_port=None):
    Binance.websocket_endpoints = [WebsocketEndpoint(f"wss://{address}")]
    Binance.per_connection_limit = len(BASES) // int(sockets)
    Binance.rest_endpoints = [RestEndpoint(f"https://{address}", routes=Routes("/api/v3/exchangeInfo"))]
    count = 0

    async def empty(trade, received):
        nonlocal count
        count += 1

    # Its default is to drop trades that it cannot write in time.
    backend = redis_port and TradeStream(port=int(redis_port), overflow="block")
    answer_probes(lambda: backend.stats.written if backend else count)
    handler = FeedHandler(config={"log": {"disabled": True}})
    symbols = [f"{base}-USDT" for base in BASES]
    handler.add_feed(Binance(symbols=symbols, channels=[TRADES], callbacks={TRADES: backend or empty}))
    await handler.run_async(install_signal_handlers=False)


uvloop.run(main(*sys.argv[1:]))
