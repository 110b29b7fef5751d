"""Follows the output stream, and delivers the files of each close to one destination.

- A file set always has the same name and content, and a store never overwrites. Delivering a set again
  after a crash therefore changes nothing, so the cursor is saved only after the delivery.
- The cursor is never saved between a close and its compositions.
"""

import asyncio
import logging
import time
from pathlib import Path

from msgspec import field
from prometheus_client import Counter

from engine.messages.outputs import Close, Composition, Correction, Defined, Output
from publishers.access import ALL
from publishers.delivery import DeliveryError, Stored, deliver_with_retries, follow, recall, remember
from publishers.files.sets import FileSet, Identity, file_set
from publishers.files.settings import CloseFileSettings, Destination
from publishers.files.stores import ConflictError, open_store
from publishers.source import Source

log = logging.getLogger(__name__)

CONFLICTS = Counter(
    "tickdex_close_file_conflicts",
    "Sets of close files that were not written because their folder already has other content",
    ["destination"],
)
SAVE_EVERY = 10  # Seconds between saves of the cursor while no close arrives.


class _Cursor(Stored):
    seq: int = 0
    identities: dict[str, Identity] = field(default_factory=dict)  # Each index's identity as it was at `seq`.


def captures(settings: CloseFileSettings, data_dir: Path) -> list["Capture"]:
    """Returns a `Capture` for each destination. Raises `InputError` for one that could never work."""
    local = [Capture(Destination(url=str(data_dir / "closes")), "closes")] if settings.local else []
    return local + [Capture(each, f"closes to {each.url.rstrip('/')}") for each in settings.to]


class Capture:
    """Writes every close, and every revision of one, to one destination."""

    def __init__(self, destination: Destination, name: str) -> None:
        self.name = f"{name} at {destination.endpoint}" if destination.endpoint else name
        self._destination, self._store = destination, open_store(destination)

    async def run(self, source: Source) -> None:
        """Delivers closes until it is cancelled. A new destination gets every close since the log began."""
        cursor = await recall(source, self.name, _Cursor) or _Cursor()
        close: Close | None = None
        parts: list[Composition] = []
        saved = time.monotonic()

        async def deliver(original: Close | Correction, compositions: list[Composition], seq: int) -> None:
            files = file_set(original, compositions, cursor.identities.get(original.index, Identity()))
            await deliver_with_retries(
                self.name, files.folder, lambda: self._put(files), self._destination.retry
            )
            await remember(source, self.name, _Cursor(seq, cursor.identities))

        async for messages in follow(source, self.name, self._destination.indices, cursor.seq, values=False):
            for message in messages:
                if close and isinstance(message, Composition) and _belongs_to_close(message, close, parts):
                    parts.append(message)
                    continue
                if close:
                    await deliver(close, parts, (parts[-1] if parts else close).seq)
                    close = None
                if isinstance(message, Defined):
                    cursor.identities[message.index] = Identity.of(message)
                elif isinstance(message, Close) and self._wants(message):
                    close, parts = message, []
                elif isinstance(message, Correction) and message.of == "close" and self._wants(message):
                    await deliver(message, message.compositions, message.seq)
            reached = messages[-1].seq
            # A close and its compositions are committed together, so none is still to come here.
            if close and (await source.latest()).seq <= reached:
                await deliver(close, parts, reached)
                close = None
            if not close and time.monotonic() - saved > SAVE_EVERY:
                await remember(source, self.name, _Cursor(reached, cursor.identities))
                saved = time.monotonic()

    def _wants(self, message: Output) -> bool:
        return ALL in self._destination.indices or message.index in self._destination.indices

    async def _put(self, files: FileSet) -> None:
        try:
            await asyncio.to_thread(self._store.put, files)
        except ConflictError:
            CONFLICTS.labels(self.name).inc()
            log.error(
                "%s already has %s with other content, so these close files were not written. "
                "Check whether another Tickdex writes to the same place.", self.name, files.folder,
            )  # fmt: skip
        except OSError as error:
            raise DeliveryError(str(error) or type(error).__name__) from None


def _belongs_to_close(composition: Composition, close: Close, parts: list[Composition]) -> bool:
    same_close = (composition.index, composition.time) == (close.index, close.time)
    return same_close and all(part.kind != composition.kind for part in parts)
