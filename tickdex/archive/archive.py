"""Reading segments. Every file is checked against the manifest as it is read."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

import msgspec
import numpy as np
import pyarrow as pa

from engine.entries.inputs import Entry
from engine.messages.outputs import Output
from tickdex.archive import flag_table, input_tables, output_tables, parquet
from tickdex.archive.input_tables import Step
from tickdex.archive.manifest import DamagedError, File, Manifest, Segment, decode, digest
from tickdex.archive.settings import ArchiveSettings
from tickdex.archive.store import Bucket, Folder, Store
from tickdex.archive.tail import Tail

_MEMORY = "tail/cursors.json"
_MEMORY_FORMAT = 1


class _Memory(msgspec.Struct):
    format: int
    cursors: dict[str, bytes]


class Archive:
    """Reads sealed segments. Its calls block, and raise `OSError` while the store is away."""

    def __init__(self, store: Store) -> None:
        self.store, self.manifest, self.tail = store, Manifest(store), Tail(store)

    @classmethod
    def open(cls, settings: ArchiveSettings, data_dir: Path) -> "Archive":
        if settings.url and settings.url.startswith("s3://"):
            return cls(Bucket(settings.url, settings.endpoint))
        return cls(Folder(Path(settings.url).expanduser() if settings.url else data_dir / "archive"))

    def checked(self, file: File) -> bytes:
        """Returns a file's bytes, after comparing their hash with the manifest's."""
        try:
            data = self.store.read(file.name)
        except FileNotFoundError:
            raise DamagedError(f"{file.name} is missing.") from None
        if digest(data) != file.sha256:
            raise DamagedError(f"{file.name} was altered: its hash is not the one in the manifest.")
        return data

    def table(self, file: File, without: Sequence[str] = ()) -> pa.Table:
        return parquet.read(file.name, self.checked(file), without)

    def checkpoint(self, segment: Segment) -> bytes | None:
        """Returns the calculator's state at the segment's end, or None before the first segment."""
        files = [file for file in segment.files if file.table == "checkpoints"]
        return bytes(self.table(files[0])["state"][0].as_py()) if files else None

    def steps(self, segment: Segment, *, text_ids: bool = False) -> Iterator[Step]:
        """Yields the segment's trades and other entries in log order.

        Calculating needs only the hashes of ids that are text, so the text is read only with `text_ids`.
        """
        for files in _parts(segment, ("trades", "inputs")):
            tables = {file.table: self.table(file, () if text_ids else ("text_id",)) for file in files}
            with parquet.reading(files[0].name):
                steps = input_tables.steps_of_tables(tables.get("trades"), tables.get("inputs"))
            times = [[step.time] if isinstance(step, Entry) else step.received for step in steps]
            if (np.diff(np.concatenate([[segment.start.time], *times, [segment.end.time]])) < 0).any():
                raise DamagedError(f"{' or '.join(file.name for file in files)} has log times out of order.")
            yield from steps

    def _messages(self, file: File, flags: File | None) -> list[Output]:
        table = self.table(file)
        with parquet.reading(file.name):
            messages = output_tables.to_messages(file.table, table)
        if flag_table.is_marked(table) != (flags is not None):
            raise DamagedError(f"{file.name} and the manifest disagree on whether it has flags.")
        if flags:
            rows = self.table(flags)
            with parquet.reading(flags.name):
                flag_table.restore(messages, rows)
                if not flag_table.to_table(messages).equals(rows):
                    raise DamagedError(f"{flags.name} has rows that fit no message in {file.name}.")
        return messages

    def outputs(
        self, segment: Segment, tables: Sequence[str] = tuple(output_tables.TYPES), after: int = 0
    ) -> Iterator[list[Output]]:
        """Yields the segment's messages in order of `seq`, one part at a time."""
        flags = _flag_files(segment)
        for files in _parts(segment, tables):
            found = [
                item
                for file in files
                if seq_range(file.name)[1] > after
                for item in self._messages(file, flags.get(file.name))
            ]
            if wanted := [message for message in found if message.seq > after]:
                yield sorted(wanted, key=lambda message: message.seq)

    def save_memory(self, memory: dict[str, bytes]) -> None:
        """Saves the publishers' cursors. Without them, a rebuilt service would deliver everything again."""
        self.store.replace(_MEMORY, msgspec.json.encode(_Memory(_MEMORY_FORMAT, memory)))

    def memory(self) -> dict[str, bytes]:
        try:
            data = self.store.read(_MEMORY)
        except FileNotFoundError:
            return {}
        try:
            return decode(_MEMORY, data, _Memory).cursors
        except DamagedError as error:
            raise DamagedError(
                f"{error} Restore it. If you delete it, messages will be delivered again."
            ) from None


def seq_range(name: str) -> tuple[int, int]:
    """Returns the first and the last `seq` of a file of messages, which make up its name."""
    first, last = name.rpartition("/")[2].removesuffix(".parquet").split("-")
    return int(first), int(last)


def _flag_files(segment: Segment) -> dict[str, File]:
    """Returns the files of flags, by the name of the file of messages that each belongs to."""
    owners = {
        flag_table.name_for(file.name): file.name
        for file in segment.files
        if file.table in output_tables.TYPES
    }
    flags = [file for file in segment.files if file.table == flag_table.TABLE]
    for file in flags:
        if file.name not in owners:
            raise DamagedError(f"{file.name} belongs to no file of messages.")
    return {owners[file.name]: file for file in flags}


def _parts(segment: Segment, tables: Sequence[str]) -> Iterator[list[File]]:
    files = sorted((file for file in segment.files if file.table in tables), key=lambda file: file.part)
    for _, part in groupby(files, lambda file: file.part):
        yield list(part)
