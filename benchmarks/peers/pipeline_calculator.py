"""The plain calculator on cryptofeed's Redis streams: `REDIS_PORT TRADES`. Ends with a level of them all."""

import json
import sys
import time

import redis

from benchmarks.peers.feed_probe import BASES
from benchmarks.peers.plain_calculator import SECOND, Asset, PlainCalculator

port, expected = map(int, sys.argv[1:])
store = redis.Redis("127.0.0.1", port, protocol=2)
calculator, trades = PlainCalculator(BASES), 0
calculator.assets["USDT"] = Asset(1.0)
names = {f"trades-BINANCE-{base}-USDT".encode(): f"binance {base}-USDT" for base in BASES}
places = dict.fromkeys(names, b"0")
print(store.ping(), flush=True)
while trades < expected:
    time.sleep(0.05)  # Fewer, larger reads cost it less.
    for key, entries in store.xread(places, block=1000):
        now, name, places[key] = time.time_ns() // 1000, names[key], entries[-1][0]
        for _, row in entries:
            moment = int(float(row[b"timestamp"]) * SECOND)
            calculator.trade(now, name, moment, float(row[b"price"]), float(row[b"amount"]), int(row[b"id"]))
        trades += len(entries)
    if trades > 10 * len(BASES) and all(base in calculator.assets for base in BASES):
        calculator.advance(now)
calculator.publish(calculator.boundary)
print(json.dumps([trades - calculator.left_out, float(calculator.levels[-1])]), flush=True)
sys.stdin.read()
