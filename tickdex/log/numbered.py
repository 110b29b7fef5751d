"""How the feeds' writer appends to the log without repeating or losing a payload."""

from collections.abc import Sequence

from tickdex.log import scripts
from tickdex.log.connection import FullError
from tickdex.log.records import Position
from tickdex.log.streams import Log


class NumberedAppends:
    """Appends each payload once, however often it is sent: Redis counts how many it has from each writer."""

    def __init__(self, log: Log) -> None:
        self._namespace, self._seen = log.namespace, log.seen
        self._last = b"0-0", b""  # The id of the last entry appended, and its writer.

    async def append(self, writer: str, first: int, payloads: Sequence[bytes], rewinds: bool) -> int:
        """Appends those of a writer's payloads, numbered from 1, that the log lacks; returns how many it has.

        If it lacks earlier ones and the writer `rewinds`, nothing is appended.
        """
        args = *self._seen.checks(), writer, first, int(rewinds)
        try:
            count, last, position, seq = await self._namespace.run(scripts.APPEND, *args, *payloads)
        except FullError:
            await self._namespace.run(scripts.NOTE_FULL)
            raise
        self._seen.note(Position.parse(position), int(seq))
        if last:
            self._last = last, writer.encode()
        return int(count)

    async def durable_count(self, writer: str) -> int:
        """Returns how many of a writer's payloads would survive a failover or a power loss."""
        return int(await self._namespace.run_durably(scripts.COUNT_APPENDED, writer))

    async def lost_only_its_counts(self) -> bool:
        """Says whether a count of 0 is meaningless, as the log was rebuilt or the counts evicted."""
        keys, (last, writer) = self._namespace.keys, self._last
        rebuilt, rows = await self._namespace.primary.pipeline(
            ("HEXISTS", keys["state"], "rebuilt"), ("XRANGE", keys["inputs"], last, last)
        )
        return bool(rebuilt or (rows and rows[0][1][1].startswith(writer + b":")))

    async def forget(self, writer: str) -> None:
        await self._namespace.primary.call("ZREM", self._namespace.keys["writers"], writer)
