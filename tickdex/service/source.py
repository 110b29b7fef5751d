"""Implements the publishers' `Source`. It reads the recent past from Redis, and the rest from the archive."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Literal, TypeVar

from engine.basics.errors import UnavailableError
from engine.data.trades import TradeBatch
from engine.entries.inputs import Input
from engine.messages.outputs import Output
from engine.messages.views import Explanation, Snapshot
from publishers.source import Health, Kind, Latest, MarketSample, TooOldError
from tickdex.archive.archive import Archive
from tickdex.archive.history import History
from tickdex.archive.manifest import DamagedError
from tickdex.log import Lease, Log, RemovedError
from tickdex.log.history import search
from tickdex.log.pages import REGULAR
from tickdex.log.removals import require_whole
from tickdex.service.health import service_health

T = TypeVar("T")


class LogSource:
    """Answers the publishers' questions from Redis and the archive."""

    def __init__(
        self, log: Log, archive: Archive, lease: Lease | None = None, problems: Callable[[], list[str]] = list
    ) -> None:
        """With a `lease`, `remember` works only while it is held. `problems` lists this process's own."""
        self.simulated = log.simulated
        self._log, self._archive, self._lease = log, archive, lease
        self._problems = problems
        self._history = History(archive)

    async def latest(self) -> Latest:
        return await self._log.latest()

    async def follow(
        self, after: int, *, archived: bool = False, values: bool = True
    ) -> AsyncIterator[list[Output]]:
        while True:
            try:
                messages = await self._next(after, archived, values)
            except ConnectionError:
                await asyncio.sleep(0.05)
                continue
            if messages:
                after = messages[-1].seq
                yield messages

    async def _next(self, after: int, archived: bool, values: bool) -> list[Output]:
        try:
            return await self._log.outputs(after, wait=True)
        except TooOldError:
            if archived and (messages := await _from_archive(lambda: self._history.outputs(after, values))):
                return messages
            raise

    async def history(
        self,
        kind: Kind,
        index: str | None,
        start: int | None,
        end: int | None,
        *,
        after: int,
        limit: int,
        newest_first: bool = False,
        step: int = 0,
    ) -> list[Output]:
        async def recent(above: int, room: int) -> list[Output]:
            below = after if newest_first and after else None
            return await search(
                self._log.namespace,
                kind,
                index,
                start,
                end,
                above=above,
                below=below,
                limit=room,
                newest_first=newest_first,
                step=step,
            )

        async def archived(cursor: int, room: int) -> list[Output]:
            return await _from_archive(
                lambda: self._history.find(
                    kind, index, start, end, cursor, room, newest_first=newest_first, step=step
                )
            )

        while True:
            seam = (await self._log.progress()).trimmed_seq  # Messages up to this seq have left Redis.
            with contextlib.suppress(TooOldError):  # More was trimmed meanwhile, so the search starts again.
                if newest_first:
                    found = [] if 0 < after <= seam + 1 else await recent(seam, limit)
                    if seam and len(found) < limit:
                        found += await archived(min(after or seam + 1, seam + 1), limit - len(found))
                else:
                    found = (
                        [item for item in await archived(after, limit) if item.seq <= seam]
                        if after < seam
                        else []
                    )
                    if len(found) < limit:
                        found += await recent(max(after, seam), limit - len(found))
                await self._require_whole(kind)
                return found

    async def _require_whole(self, kind: Kind) -> None:
        """Fails if messages were removed from Redis, since an answer without them would look complete."""
        try:
            await require_whole(self._log.namespace, "outputs" if kind in REGULAR else "events")
        except RemovedError:
            raise UnavailableError(
                "Part of the recent history was removed from Redis. "
                "Try again in a minute or two, when the archive has it."
            ) from None

    async def append(self, item: Input | TradeBatch) -> None:
        await self._log.append(item)

    async def snapshot(self) -> Snapshot | None:
        return await self._log.snapshot()

    async def explain(self, index: str, time: int, of: Literal["value", "close"]) -> Explanation:
        from tickdex.audit.explain import explain  # It imports the compiler, which a publisher seldom needs.

        with _undamaged():
            return await explain(self._log, self._archive, index, time, of)

    async def market_samples(self, index: str, asset: str, times: range) -> list[MarketSample]:
        from tickdex.audit.market_samples import market_samples  # It imports the compiler too.

        with _undamaged():
            return await market_samples(self._log, self._archive, index, asset, times)

    async def health(self) -> Health:
        return await service_health(self._log, self._problems())

    async def recall(self, name: str) -> bytes | None:
        return await self._log.memory.recall(name)

    async def remember(self, name: str, value: bytes) -> None:
        await self._log.memory.remember(name, value, self._lease)


@contextlib.contextmanager
def _undamaged() -> Iterator[None]:
    """Reports damage as `UnavailableError`. An `InputError` would blame the caller, or stop the process."""
    try:
        yield
    except DamagedError as error:
        raise UnavailableError(f"The archive is damaged: {error}") from None


async def _from_archive(read: Callable[[], T]) -> T:
    try:
        with _undamaged():
            return await asyncio.to_thread(read)
    except OSError as error:
        raise ConnectionError("The archive is not available") from error
