"""What the calculator writes to Redis: ticks, outputs, checkpoints and snapshots."""

from collections.abc import Sequence

import msgspec

from engine.entries import inputs
from engine.messages.outputs import Output
from engine.messages.views import Snapshot
from tickdex.log import pages, scripts
from tickdex.log.connection import Argument, Command
from tickdex.log.lease import FencedError, Lease
from tickdex.log.reader import LostError, Reader
from tickdex.log.records import Checkpoint
from tickdex.log.streams import Log


class MovedError(Exception):
    """The committed position is not the one that the calculator took it to be."""


class Committer:
    """Writes what a calculator has worked out, if it holds the lease and Redis still has what it read."""

    def __init__(self, log: Log, lease: Lease) -> None:
        self._namespace, self._seen, self._lease = log.namespace, log.seen, lease

    def tick(self) -> Command:
        """Returns the command that appends a tick, for a reader to send together with its read."""
        return self._namespace.script(scripts.APPEND, *self._seen.unnumbered(inputs.encode(inputs.Tick())))

    async def note_full(self) -> None:
        """Notes that Redis refused a tick, so that the archiver makes room and `/readyz` gives the cause."""
        await self._namespace.run(scripts.NOTE_FULL)

    async def commit(self, reader: Reader, after: int, messages: Sequence[Output]) -> None:
        """Publishes what follows the seq `after`, as the result of everything that `reader` has read."""
        if self._namespace.replicas or self._namespace.waits_for_disk:
            _check(await self._namespace.run_durably(scripts.CONFIRM, *self._claim(reader)))
        seq, packed = messages[-1].seq if messages else after, pages.pack(messages)
        args = after, seq, len(packed) // 4, *packed, *pages.newest(messages)
        _check(await self._namespace.run(scripts.COMMIT, *self._claim(reader), *args))
        self._seen.note(reader.position, seq)

    async def save(self, reader: Reader, item: Checkpoint | Snapshot) -> None:
        """Stores a view of the calculator at the committed position."""
        fields = item.fields() if isinstance(item, Checkpoint) else ["snapshot", msgspec.json.encode(item)]
        _check(await self._namespace.run(scripts.SAVE, *self._claim(reader), *fields))

    def _claim(self, reader: Reader) -> list[Argument]:
        return [self._lease.token, str(reader.position), reader.by or b""]


def _check(verdict: bytes) -> None:
    if verdict == b"lost":
        raise LostError("Redis no longer has the log entry that was read last.")
    if verdict != b"ok":
        raise {b"fenced": FencedError, b"moved": MovedError}[verdict]
