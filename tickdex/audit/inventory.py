"""Checks that the archive's files are the ones that the manifest and the log say there should be."""

from collections.abc import Iterator
from contextlib import suppress

from engine.messages.outputs import encode
from tickdex.archive import flag_table
from tickdex.archive.archive import Archive, seq_range
from tickdex.archive.archiver import ArchiveStatus
from tickdex.archive.manifest import DamagedError, Point, Segment, entry_name
from tickdex.archive.output_tables import TYPES
from tickdex.archive.sealing import checkpoint_name
from tickdex.audit.record import Record


def files(archive: Archive) -> set[str]:
    # A segment's checkpoint is written first, so it is listed last: then no file is seen without it.
    tables = ("trades", "inputs", *TYPES, flag_table.TABLE, "checkpoints")
    return {name for table in tables for name in archive.store.files(table)}


def readable(archive: Archive) -> Record:
    """Returns a record of the segments up to the last one whose manifest entry can be read."""
    for number in range(archive.manifest.count(), 0, -1):
        with suppress(DamagedError):
            archive.manifest.link(number)
            return Record(archive, number)
    return Record(archive, 0)


def faults(
    record: Record, first: int, archive_status: ArchiveStatus | None, present: set[str]
) -> Iterator[str]:
    """Yields the faults of the chain from segment `first` to the newest.

    The files that the manifest lists are removed from `present`.
    """
    manifest, unread = record.archive.manifest, False
    logged, archive_status = archive_status is not None, archive_status or ArchiveStatus()
    for number in range(max(1, min(first, record.sealed)), record.sealed + 1):
        try:
            segment = manifest.link(number).segment
        except DamagedError as error:
            unread = True
            yield str(error)
            continue
        present.difference_update(file.name for file in segment.files)
        with suppress(DamagedError):  # A damaged entry is reported when the loop reaches it.
            before = manifest.link(number - 1)
            if (segment.previous, segment.start) != (before.sha256, before.segment.end):
                altered = f"{entry_name(number - 1)} or {entry_name(number)}" if number > 1 else entry_name(1)
                yield f"{altered} was altered: the hash chain is broken there."
    for number in range(record.sealed + 1, archive_status.number):
        try:
            manifest.link(number)
        except DamagedError as error:
            yield str(error)
    try:
        archive_status.check(record.archive)
    except DamagedError as error:
        yield str(error)
    try:
        record.archive.memory()
    except DamagedError as error:
        yield str(error)

    head = manifest.link(record.sealed).segment
    if present and not unread:
        yield from _unlisted_files(record, head, present, logged)
    yield from _tail_faults(record, head.end, logged)


def _unlisted_files(record: Record, head: Segment, names: set[str], logged: bool) -> Iterator[str]:
    """Reports files that no segment lists, apart from those of a segment that can still be sealed."""
    begun = checkpoint_name(head.number + 1) in names
    if begun and not logged and record.end == head.end:
        yield f"{entry_name(head.number + 1)} is missing: the files of that segment are there."
    for name in sorted(names):
        if not (begun and _is_of_next(name, head)):
            yield f"{name} is not in the manifest: it was added, or the manifest's last entries were removed."


def _is_of_next(name: str, head: Segment) -> bool:
    if name.partition("/")[0] not in (*TYPES, flag_table.TABLE):
        return name.rpartition("/")[2].startswith(f"{head.number + 1:08d}")
    try:
        return seq_range(name)[0] > head.end.seq
    except ValueError:
        return False


def _tail_faults(record: Record, sealed: Point, logged: bool) -> Iterator[str]:
    """Checks that the tail can be read and agrees with the log, since it will become the archive."""
    tail, reached, row = record.archive.tail, sealed, 0
    entries = [entry for recent in record.recent for entry in recent.entries]
    messages = {message.seq: message for recent in record.recent for message in recent.messages}
    for name, start, end in tail.pieces():
        if reached.reaches(end):
            continue
        if not reached.reaches(start):
            # Redis has what the tail lacks. Without it, the rest is lost.
            if not logged and not record.end.reaches(end):
                yield f"{name} does not follow on from what comes before: a file is missing."
                return
            continue
        try:
            piece = tail.piece(name, reached, end)
        except FileNotFoundError:
            return  # It has just been sealed.
        except DamagedError as error:
            yield str(error)
            return
        same_inputs = all(ours == theirs for ours, theirs in zip(piece.entries, entries[row:], strict=False))
        same_outputs = all(encode(item) == encode(messages.get(item.seq, item)) for item in piece.outputs)
        if not (same_inputs and same_outputs):
            yield f"{name} was altered: it is not what the log has."
        reached, row = piece.end, row + len(piece.entries)
