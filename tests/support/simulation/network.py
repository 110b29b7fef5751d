"""A real Valkey on the virtual clock, behind a network that delays, cuts and holds back.

Valkey runs every command and script, while the loop stands still. Only what involves time or a second server
is answered here: `TIME`, the ids that Redis makes, blocking reads, and `WAIT` for a replica, which is a copy
of the keys.
"""

import asyncio
import contextvars
from collections import Counter

import hiredis
import redis

from tests.support.simulation.scheduler import CURRENT, EPOCH
from tickdex.log import scripts

_SCRIPTS = {body: name for name, body in vars(scripts).items() if isinstance(body, bytes)}
_READS = {"HGET", "HMGET", "HGETALL", "HEXISTS", "EXISTS", "XRANGE", "XREVRANGE", "XREAD", "ROLE"}
_ON_VIRTUAL_TIME = b"""
local micros, server = table.remove(ARGV) + 0, redis
local redis = {error_reply = server.error_reply, call = function(name, ...)
  if name == 'TIME' then return {math.floor(micros / 1e6), micros % 1e6} end
  local key, id = ...
  if name ~= 'XADD' or id ~= '*' then return server.call(name, ...) end
  local last = server.call('XREVRANGE', key, '+', '-', 'COUNT', 1)[1]
  local ms = math.max(math.floor(micros / 1000), last and string.match(last[1], '%d+') + 0 or 0)
  return server.call(name, key, string.format('%.0f-*', ms), select(3, ...))
end}
"""


class VirtualRedis:
    """The server, as all simulated processes share it. `edit` rewrites scripts, to take a guard out."""

    def __init__(self, server, edit=None):
        self._connection = redis.Connection(host="127.0.0.1", port=server.port, protocol=2)
        self._edit = edit or (lambda body: body)
        self._answers, self._digests = {}, {}  # Reads are answered from memory until the next write.
        self._readers, self._awaiting_takeover, self.requests = [], [], Counter()
        self.clock_error, self.down, self.generation = 0, False, 0
        self.replica, self.replica_answers = None, True  # The replica is up to date unless it has a copy.
        self.leader, self.commits, self.deposed_commits = None, [], []
        self.call("FLUSHALL")
        self.call("CONFIG", "SET", "maxmemory", 0, "min-replicas-to-write", 0)

    def close(self):
        self._connection.disconnect()

    def call(self, *command):
        self._answers.clear()
        return self._ask(command)

    def copy(self):
        return {key: self._ask(("DUMP", key)) for key in self._ask(("KEYS", "*"))}

    def fall_back(self, copy):
        """Another server takes over, with these keys."""
        limits = self.call("CONFIG", "GET", "maxmemory", "min-replicas-to-write")
        self.call("CONFIG", "SET", "maxmemory", 0, "min-replicas-to-write", 0)
        self.call("FLUSHALL")
        for key, data in copy.items():
            self.call("RESTORE", key, 0, data)
        self.call("CONFIG", "SET", *limits)
        self.leader = self.call("HGET", "tickdex:{main}:leases", "calculator")
        self.replica, self.replica_answers = None, True
        self.drop_connections()

    def drop_connections(self):
        self.generation += 1
        _wake(self._readers)

    async def next_takeover(self):
        self._awaiting_takeover.append(taken := asyncio.get_running_loop().create_future())
        await asyncio.wait([taken], timeout=2)

    async def execute(self, command):
        match command:
            case ("TIME",):
                return [b"%d" % part for part in divmod(self._micros(), 10**6)]
            case ("INFO",):
                return b"redis_version:7.2.4\naof_enabled:1\nconnected_slaves:1"
            case ("CONFIG", "GET", "appendfsync"):
                return [b"appendfsync", b"always"]
            case ("WAIT", _, milliseconds):
                if not self.replica_answers:
                    await asyncio.sleep(milliseconds / 1000)
                    return 0
                if self.replica is not None:
                    self.replica = self.copy()
                return 1
            case ("XREAD", "COUNT", count, "BLOCK", milliseconds, *streams):
                plain = ("XREAD", "COUNT", count, *streams)
                if not self._read(plain):
                    self._readers.append(woken := asyncio.get_running_loop().create_future())
                    await asyncio.wait([woken], timeout=milliseconds / 1000)
                return self._read(plain)
            case ("EVAL", body, *rest):
                return self._run_script(body, rest)
        return self._read(tuple(command)) if command[0] in _READS else self.call(*command)

    def _run_script(self, body, rest):
        first_line, _, code = body.partition(b"\n") if body not in self._digests else (b"", b"", b"")
        if code:
            text = first_line + _ON_VIRTUAL_TIME + self._edit(code)
            self._digests[body] = self._ask(("SCRIPT", "LOAD", text))
        name, args = _SCRIPTS.get(body), rest[1 + rest[0] :]
        command = "EVALSHA", self._digests[body], *rest, self._micros()
        reply = self._ask(command) if body.startswith(b"#!lua flags=no-writes") else self.call(*command)
        if name == "LEASE" and args[0] == "calculator" and reply not in (None, self.leader):
            self.leader = reply
            _wake(self._awaiting_takeover)
        if name == "COMMIT" and reply == b"ok":
            if args[5]:  # The number of pages.
                self.commits.append(asyncio.get_running_loop().time())
            if args[0].encode() != self.leader:
                self.deposed_commits.append(args[0])
            _wake(self._readers)
        return reply

    def _micros(self):
        return round((EPOCH + self.clock_error + asyncio.get_running_loop().time()) * 1e6)

    def _read(self, command):
        if command not in self._answers:
            self._answers[command] = self._ask(command)
        return self._answers[command]

    def _ask(self, command):
        self._connection.send_packed_command([hiredis.pack_command(command)])
        return self._connection.read_response()


class VirtualConnection:
    """Stands in for redis-py's connection. A trap may set the `fate` of the request that is being sent."""

    def __init__(self, server):
        self._server, self._generation = server, server.generation
        self._replies = []

    async def send_packed_command(self, commands):
        """The simulation leaves the commands unpacked."""
        process, name = CURRENT.get(), _name_of(commands)
        fate, delay = None, _latency(process)
        if process:
            process.fate = None
            self._server.requests[
                process.machine.name, int(asyncio.get_running_loop().time() // 5) * 5, name
            ] += 1
            process.reach(name)
            fate = process.fate
            if process.machine.cut_off:
                await asyncio.Future()
        if fate == "cut request":
            raise redis.ConnectionError("Connection reset by peer")
        if isinstance(fate, float):
            delay = fate
        # In no process's context, since a request that has left arrives whatever becomes of its sender.
        delivery = contextvars.Context().run(asyncio.ensure_future, self._deliver(commands, delay, fate))
        self._replies = await asyncio.shield(delivery)
        if fate == "cut reply" or self._replies is None:
            raise redis.ConnectionError("Connection closed by server")

    async def _deliver(self, commands, delay, fate):
        await (self._server.next_takeover() if fate == "overtaken" else asyncio.sleep(delay))
        replies = []
        for command in commands:
            if self._server.down or self._generation != self._server.generation:
                return None
            try:
                replies.append(await self._server.execute(command))
            except redis.ResponseError as error:
                replies.append(error)
        return replies if self._generation == self._server.generation else None

    async def read_response(self):
        if isinstance(reply := self._replies.pop(0), Exception):
            raise reply
        return reply

    async def disconnect(self, nowait):
        pass


def _wake(futures):
    while futures:
        futures.pop(0).set_result(None)


def _name_of(commands):
    return _SCRIPTS.get(commands[0][1]) if commands[0][0] == "EVAL" else commands[0][0]


def _latency(process):
    if not process:
        return 0.001
    return process.random.uniform(0.0002, 0.05 if process.random.random() < 0.02 else 0.002)
