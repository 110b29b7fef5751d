"""Redis as it is deployed: behind Sentinel, as a Cluster, and across a network that can be cut."""

import asyncio
import contextlib
import shutil
import time

import pytest
import redis

from tests.support.redis import DURABLE, Server, free_port

REPLICATING = (*DURABLE, "--save", "", "--repl-diskless-sync-delay", "0")


def wait_for(condition, timeout=60):
    deadline = time.monotonic() + timeout
    while True:
        with contextlib.suppress(redis.RedisError):
            if result := condition():
                return result
        assert time.monotonic() < deadline, "the servers did not settle"
        time.sleep(0.05)


def replicate(replica, primary):
    replica.call("REPLICAOF", "127.0.0.1", primary.port)
    replica.call("CONFIG", "REWRITE")
    wait_for(lambda: replica.call("ROLE")[3] == b"connected")


class Sentinels:
    """A primary, a replica and three Sentinels."""

    def __init__(self, folder):
        binary = shutil.which("redis-server") or pytest.skip("redis-server is not installed")
        self._folder, self._binary, self._stack = folder, binary, contextlib.ExitStack()

    def __enter__(self):
        with self._stack as stack:
            self.servers = [
                stack.enter_context(Server(self._folder / name, *REPLICATING, binary=self._binary))
                for name in "ab"
            ]
            replicate(self.servers[1], self.servers[0])
            config = (
                f"sentinel monitor indices 127.0.0.1 {self.servers[0].port} 2\n"
                "sentinel down-after-milliseconds indices 1500\nsentinel failover-timeout indices 3000\n"
            )
            self.sentinels = [
                stack.enter_context(
                    Server(self._folder / name, "--sentinel", binary=self._binary, config=config)
                )
                for name in "xyz"
            ]
            wait_for(self.settled)
            self._stack = stack.pop_all()
        self.url = f"redis+sentinel://{','.join(f'127.0.0.1:{each.port}' for each in self.sentinels)}/indices"
        return self

    def __exit__(self, *_):
        self._stack.close()

    def primary(self):
        port = int(self.sentinels[0].call("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "indices")[1])
        return next(server for server in self.servers if server.port == port)

    def settled(self):
        """Whether another failover could begin."""
        primary = self.primary()
        replica = next(server for server in self.servers if server is not primary)
        if replica.call("ROLE")[::3] != [b"slave", b"connected"]:
            return False
        for sentinel in self.sentinels:
            replicas = [
                dict(zip(row[::2], row[1::2], strict=True))
                for row in sentinel.call("SENTINEL", "REPLICAS", "indices")
            ]
            if [(int(row[b"port"]), row[b"flags"]) for row in replicas] != [(replica.port, b"slave")]:
                return False
            if len(sentinel.call("SENTINEL", "SENTINELS", "indices")) < 2:
                return False
        return True


@contextlib.contextmanager
def cluster(folder):
    """Three primaries, each with a third of the slots."""
    with contextlib.ExitStack() as stack:
        buses = [free_port() for _ in range(3)]
        nodes = [
            stack.enter_context(
                Server(folder / str(bus), *DURABLE, "--cluster-enabled", "yes", "--cluster-port", bus)
            )
            for bus in buses
        ]
        for node, slots in zip(nodes, [(0, 5460), (5461, 10922), (10923, 16383)], strict=True):
            node.call("CLUSTER", "ADDSLOTSRANGE", *slots)
            node.call("CLUSTER", "MEET", "127.0.0.1", nodes[0].port, buses[0])
        wait_for(lambda: all(b"cluster_state:ok" in node.call("CLUSTER", "INFO") for node in nodes))
        yield nodes


class Wire:
    """A relay to a local port. While `deaf`, a request gets through and its answer does not."""

    def __init__(self, target):
        self.target, self.down, self.deaf, self.swallowed = target, False, False, 0
        self._writers = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._relay, "127.0.0.1", 0)
        self.url = f"redis://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()
        await asyncio.sleep(0)

    def cut(self):
        for writer in list(self._writers):
            writer.transport.abort()

    async def _relay(self, client, to_client):
        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(to_client):
            if not self.down:
                server, to_server = await asyncio.open_connection("127.0.0.1", self.target)
                self._writers |= {to_client, to_server}
                await asyncio.gather(
                    self._copy(client, to_server, False), self._copy(server, to_client, True)
                )

    async def _copy(self, reader, writer, answers):
        with contextlib.suppress(OSError), contextlib.closing(writer):
            while data := await reader.read(1 << 16):
                if answers and self.deaf:
                    self.swallowed += 1
                    break
                writer.write(data)
                await writer.drain()
        self._writers.discard(writer)
