"""The two streams of a namespace.

1. An input's id is its log time. Redis never lets ids fall, and a replica inherits the last one. `clock` says
   when Redis's own clock is not followed.
2. Outputs commit in one step with the position that they were calculated from, under the calculator's lease.
3. Before that, the inputs up to the position are made durable. Outputs are a function of the inputs, so if
   Redis loses an output that someone has seen, the same output is calculated again under the same `seq`.
4. If Redis loses such inputs all the same, the first append by a process that knew of them is preceded by a
   `Lost` entry, after which the calculator neither reuses a `seq` nor publishes values for the lost span.
"""

import time
from collections.abc import Sequence
from typing import Any

import msgspec

from engine.basics.errors import InputError
from engine.basics.formats import check_format
from engine.basics.times import MILLISECOND, SECOND
from engine.data.trades import TradeBatch
from engine.entries import inputs
from engine.entries.inputs import Entry, Input
from engine.messages.outputs import Output
from engine.messages.views import Snapshot
from publishers.source import Latest, TooOldError
from tickdex.log import pages, scripts
from tickdex.log.clock import LogClock
from tickdex.log.connection import Command, EmptyError
from tickdex.log.lease import Lease
from tickdex.log.losses import SeenProgress
from tickdex.log.memory import Memory
from tickdex.log.namespace import Namespace
from tickdex.log.reader import Reader
from tickdex.log.records import Checkpoint, Position, Progress
from tickdex.log.removals import RemovedError
from tickdex.log.settings import RedisSettings

_PAGES_A_READ = 64


class Log:
    """What every role and command does with a log. Every call raises `ConnectionError` while Redis is away.

    What only one role does has a module of its own: `creation`, `committer`, `numbered` and `retention`.
    """

    def __init__(self, settings: RedisSettings) -> None:
        self.namespace = Namespace(settings)
        self.memory = Memory(self.namespace)
        self.clock = LogClock()
        self.seen = SeenProgress(self.clock)
        self.simulated = False
        self.exists = False
        self.format = 1  # The newest that an entry may have, as last seen. An upgrade raises it.
        self._keys = self.namespace.keys
        self._call = self.namespace.primary.call

    @classmethod
    async def open(cls, settings: RedisSettings) -> "Log":
        log = cls(settings)
        try:
            await log.connect()
        except BaseException:
            await log.close()
            raise
        return log

    async def connect(self) -> None:
        """Learns what the server can promise, what time it has, and whether it holds a log."""
        await self.namespace.inspect()
        await self._with_time()
        await self.identify()

    async def close(self) -> None:
        await self.namespace.primary.close()

    async def identify(self) -> None:
        """Sets `exists`, `simulated` and `format` from Redis."""
        version, simulated = await self._call("HMGET", self._keys["state"], "format", "simulated")
        self.exists = version is not None
        if self.exists:
            self._learn_format(version)
            self.simulated = simulated == b"1"

    def expect(self, simulated: bool) -> None:
        if self.exists and self.simulated != simulated:
            kind = "simulated" if self.simulated else "real"
            raise InputError(
                f"The namespace {self.namespace.name} holds {kind} data, and simulated and real data "
                f"never mix. {'Pass' if self.simulated else 'Leave out'} --simulate, "
                "or choose another --namespace."
            )

    async def progress(self) -> Progress:
        fields = "position", "seq", "trimmed", "archived", "format", "full"
        now, redis_time, [state] = await self._with_time(("HMGET", self._keys["state"], *fields))
        self._require(state[0])
        self._learn_format(state[4])
        position, seq = Position.parse(state[0]), int(state[1])
        self.seen.note(position, seq)
        full = abs(redis_time // MILLISECOND - int(state[5] or 0)) < scripts.FULL_MS
        return Progress(position, seq, int(state[2]), now, Position.parse(state[3]), redis_time, full)

    async def _with_time(self, *commands: Command) -> tuple[int, int, list[Any]]:
        """Runs the commands, and returns the log's time, Redis's own time and their replies."""
        asked = time.monotonic()
        *replies, (seconds, micros) = await self.namespace.primary.pipeline(*commands, ("TIME",))
        redis_time = int(seconds) * SECOND + int(micros)
        return self.clock.note(redis_time, asked), redis_time, replies

    def lease(self, name: str) -> Lease:
        return Lease(self.namespace, name)

    # Inputs

    def reader(self, after: Position) -> Reader:
        return Reader(self.namespace, after)

    async def append(self, item: Input | TradeBatch, *, durable: bool = True) -> Position:
        """Appends one entry. Raises `UpgradeFirstError` if the log's calculation does not know its kind."""
        payload = item.pack() if isinstance(item, TradeBatch) else inputs.encode(item)
        run = self.namespace.run_durably if durable else self.namespace.run
        reply = await run(scripts.APPEND, *self.seen.unnumbered(payload))
        self.seen.note(Position.parse(reply[2]), int(reply[3]))
        return Position.parse(reply[1])

    async def append_at(self, entries: Sequence[Entry]) -> Position:
        """Appends entries with log times of their own, none earlier than the log's last."""
        args = [part for entry in entries for part in (f"{entry.time // MILLISECOND}-*", entry.payload)]
        return Position.parse(await self.namespace.run_durably(scripts.APPEND_AT, *args))

    # What the calculator last saved

    async def checkpoint(self) -> Checkpoint | None:
        position, seq, data = await self._call("HMGET", self._keys["saved"], "position", "seq", "data")
        return Checkpoint(Position.parse(position), int(seq), data) if position else None

    async def snapshot(self) -> Snapshot | None:
        data = await self._call("HGET", self._keys["saved"], "snapshot")
        return msgspec.json.decode(data, type=Snapshot) if data else None

    # Outputs

    async def latest(self) -> Latest:
        seq, found = await self.namespace.run(scripts.LATEST)
        return Latest(int(seq), sorted(pages.unpack(found), key=lambda message: message.seq))

    async def outputs(self, after: int, until: int | None = None, *, wait: bool = False) -> list[Output]:
        """Returns the messages that follow the seq `after`. With `wait`, it waits up to a second for any."""
        block = ("BLOCK", 1000) if wait else ()
        # What was trimmed is asked for last, so a trim between the two commands cannot hide a hole.
        published, streams, (trimmed, position, seq) = await self.namespace.primary.pipeline(
            ("HGET", self._keys["state"], "seq"),
            ("XREAD", "COUNT", _PAGES_A_READ, *block, "STREAMS", self._keys["outputs"], f"{after}-0"),
            ("HMGET", self._keys["state"], "trimmed", "position", "seq"),
        )
        self._require(trimmed)
        self.seen.note(Position.parse(position), int(seq))
        if after < int(trimmed):
            raise TooOldError(f"Messages up to seq {int(trimmed)} have left the stream.")
        found = pages.unpack(fields[1] for _, fields in streams[0][1]) if streams else []
        following = pages.following(found, after)
        if not following and after < int(published or 0):
            raise RemovedError(self.namespace, ["outputs"])
        return following if until is None else [item for item in following if item.seq <= until]

    def _learn_format(self, stored: bytes) -> None:
        check_format(f"The log in the namespace {self.namespace.name}", int(stored), inputs.FORMAT)
        self.format = int(stored)

    def _require(self, field: Any) -> None:
        if field is None:
            raise EmptyError(f"Redis holds no log in the namespace {self.namespace.name}")
