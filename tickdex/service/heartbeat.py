"""The status that each process writes to Redis once a second."""

import secrets

import msgspec
from msgspec import Struct

from engine.basics.times import SECOND
from engine.entries.inputs import NEWEST_CALCULATION
from publishers.source import Connection
from tickdex.log import Log, scripts

BEAT = 1.0
HELD_BACK = "Values are held back"  # How a calculator's problem begins.
SILENT = 10 * SECOND  # After this, a process or the calculator's lease counts as gone.


class ProcessStatus(Struct):
    """One process's status. `time` is by Redis's clock, since that is the one that all processes share."""

    time: int
    connections: list[Connection]
    problems: list[str]
    calculation: int = 1  # The newest calculation that its release knows. Release 0.1.0 did not say.


class Heartbeat:
    """Tells the other processes, through Redis, that this one is running and what troubles it."""

    def __init__(self, log: Log) -> None:
        self._log, self._name = log, secrets.token_hex(8)

    async def show(self, connections: list[Connection], problems: list[str]) -> None:
        now = (await self._log.progress()).redis_time
        status = msgspec.json.encode(ProcessStatus(now, connections, problems, NEWEST_CALCULATION))
        await self._log.namespace.run(scripts.SHOW_STATUS, self._name, status)

    async def leave(self) -> None:
        await self._log.namespace.primary.call("HDEL", self._log.namespace.keys["status"], self._name)


async def running_processes(log: Log) -> list[ProcessStatus]:
    """Returns the status of each running process, and deletes that of any that has fallen silent."""
    primary, key = log.namespace.primary, log.namespace.keys["status"]
    flat, (seconds, _) = await primary.pipeline(("HGETALL", key), ("TIME",))
    running, gone = [], []
    for name, data in zip(flat[::2], flat[1::2], strict=True):
        status = msgspec.json.decode(data, type=ProcessStatus)
        if abs(int(seconds) * SECOND - status.time) > SILENT:  # Redis's clock may have stepped back.
            gone.append(name)
        else:
            running.append(status)
    if gone:
        await primary.call("HDEL", key, *gone)
    return running
