"""ccxt on a local Binance: `ADDRESS SOCKETS`. It stores the trades nowhere."""

import os
import sys

import ccxt.pro
import uvloop

from benchmarks.peers.feed_probe import BASES, answer_probes


class Counting(ccxt.pro.binance):
    count = 0

    def parse_ws_trade(self, trade, market=None):
        self.count += 1
        return super().parse_ws_trade(trade, market)


async def main(address, sockets):
    assert sockets == "1"
    exchange = Counting({"cafile": os.environ["SSL_CERT_FILE"]})
    exchange.urls["api"] = {"ws": {"spot": f"wss://{address}/ws"}}
    exchange.set_markets(
        [
            {"id": f"{base}USDT", "lowercaseId": f"{base}USDT".lower(), "symbol": f"{base}/USDT"}
            | {
                "base": base,
                "quote": "USDT",
                "type": "spot",
                "spot": True,
                "contract": False,
                "option": False,
            }
            for base in BASES
        ]
    )
    answer_probes(lambda: exchange.count)
    while True:
        await exchange.watch_trades_for_symbols(exchange.symbols, params={"name": "aggTrade"})


uvloop.run(main(*sys.argv[1:]))
