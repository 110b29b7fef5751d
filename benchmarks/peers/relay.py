"""A bare relay from a Redis stream to websockets, and a clock that writes to it: `URL PORT INDICES`.

Its boundaries are at the half second, so that it can share a Redis and its load with `serve`.
"""

import asyncio
import datetime as dt
import json
import sys
import time

import uvloop
from redis.asyncio import Redis
from websockets.asyncio.server import broadcast, serve


async def clock(store, indices):
    while True:
        boundary = int(time.time() + 0.5) + 0.5
        stamp = dt.datetime.fromtimestamp(boundary, dt.UTC).isoformat()
        values = [{"type": "value", "index": f"I{n}", "time": stamp, "level": "100"} for n in range(indices)]
        lines = "\n".join(map(json.dumps, values))
        while (left := boundary - time.time()) > 0:
            await asyncio.sleep(max(left, 0.001))
        await store.xadd("relay", {"values": lines})


async def main(url, port, indices):
    store, after = Redis.from_url(url, protocol=2, decode_responses=True), "$"
    async with (
        serve(lambda socket: socket.wait_closed(), "127.0.0.1", int(port), compression=None) as server,
        asyncio.TaskGroup() as tasks,
    ):
        tasks.create_task(clock(store, int(indices)))
        print("listening", flush=True)
        while True:
            for _, entries in await store.xread({"relay": after}, block=2000):
                after = entries[-1][0]
                for _, fields in entries:
                    for line in fields["values"].split("\n"):
                        broadcast(server.connections, line)


uvloop.run(main(*sys.argv[1:]))
