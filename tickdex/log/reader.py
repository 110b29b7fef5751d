"""Reading inputs in order, without ever stepping over a hole.

Each read starts at the entry that the last one ended with. If that is gone or is another entry, Redis has
trimmed or lost part of what was read, and what follows does not continue it. That is a `RemovedError` if
something other than Tickdex took it out, and else a `LostError`.
"""

from collections.abc import Sequence
from functools import cached_property

from engine.basics.times import MILLISECOND
from engine.entries.inputs import Entry
from tickdex.log.connection import Command
from tickdex.log.namespace import Namespace
from tickdex.log.records import ORIGIN, Position
from tickdex.log.removals import require_whole


class LostError(Exception):
    """The entry last read is no longer in Redis."""


class EntriesRead:
    """The entries that one read returned. Each form of them is made only when it is asked for."""

    def __init__(self, rows: Sequence[tuple[bytes, list[bytes]]] = ()) -> None:
        self._rows = rows

    def pairs(self) -> list[tuple[int, bytes]]:
        """Returns each entry's log time and payload as a plain tuple, which is the cheapest to keep."""
        return [
            (int(entry_id.partition(b"-")[0]) * MILLISECOND, fields[3]) for entry_id, fields in self._rows
        ]

    @cached_property
    def entries(self) -> list[Entry]:
        return list(map(Entry._make, self.pairs()))

    @cached_property
    def positions(self) -> list[Position]:
        return [Position.parse(entry_id) for entry_id, _ in self._rows]


class Reader:
    """Reads the inputs after a position.

    `by` says who wrote the entry at `position`: after a failover, another entry can have the same id.
    """

    def __init__(self, namespace: Namespace, after: Position) -> None:
        self.position = after
        self.by: bytes | None = None
        self._namespace = namespace

    async def read(
        self, count: int, until: Position | None = None, first: Sequence[Command] = ()
    ) -> EntriesRead:
        """Returns up to `count` further entries, and none after `until`. It does not wait for any.

        The commands in `first` are run before the read, in the same round trip.
        """
        if until is not None and until <= self.position:
            return EntriesRead()
        fresh = self.position == ORIGIN
        bounds = str(self.position), str(until) if until else "+"
        key = self._namespace.keys["inputs"]
        command = "XRANGE", key, *bounds, "COUNT", count + (not fresh)
        *_, rows = await self._namespace.primary.pipeline(*first, command)
        if fresh:
            intact = not rows or rows[0][1][1] == b"start"
        else:
            intact = bool(rows) and rows[0][0].decode() == bounds[0] and self.by in (None, rows[0][1][1])
        if not (intact and rows):
            await require_whole(self._namespace, "inputs")
        if not intact:
            raise LostError(f"Redis no longer has the log entry {self.position}.")
        if rows:
            self.position, self.by = Position.parse(rows[-1][0]), rows[-1][1][1]
        return EntriesRead(rows if fresh else rows[1:])
