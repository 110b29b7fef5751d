"""The tail: copies of the log since the last segment, in files called pieces, each of a few seconds.

It bounds what a total loss of Redis costs, and segments are made from it. A piece is named for where it
ends and where it starts. Pieces may overlap: a damaged one is made good by copying again, and a frozen
archiver can wake and add one. Only committed entries are copied, so all copies of an entry agree.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import pyarrow as pa

from engine.basics.times import MILLISECOND
from engine.entries.inputs import Entry
from engine.messages import outputs
from engine.messages.outputs import Output
from tickdex.archive import parquet
from tickdex.archive.input_tables import Logged
from tickdex.archive.manifest import DamagedError, Point
from tickdex.archive.store import Store
from tickdex.log import Position

_NAME = re.compile(r"tail/(\d+)-(\d+)-(\d+)_from_(\d+)-(\d+)-(\d+)\.parquet")
_SCHEMA = pa.schema([("ms", pa.int64()), ("n", pa.int64()), ("seq", pa.int64()), ("payload", pa.binary())])


class BrokenTailError(DamagedError):
    """A piece is missing or unreadable."""


class Piece(NamedTuple):
    entries: list[Logged]
    outputs: list[Output]
    end: Point


class Tail:
    """Adds, reads and drops the pieces in `tail/`."""

    def __init__(self, store: Store) -> None:
        self._store = store

    def pieces(self) -> list[tuple[str, Point, Point]]:
        """Returns each piece's name, start and end, in order of their ends."""
        found = []
        for match in filter(None, map(_NAME.fullmatch, self._store.files("tail"))):
            numbers = [int(number) for number in match.groups()]
            found.append((match[0], Point(*numbers[3:]), Point(*numbers[:3])))
        return found

    def end(self, after: Point) -> Point:
        """Returns how far the pieces lead from a point without a gap."""
        for _, start, end in self.pieces():
            if after.reaches(start):
                after = _furthest(after, end)
        return after

    def add(
        self,
        start: Point,
        positions: Sequence[Position],
        entries: Sequence[Entry],
        messages: Sequence[Output],
    ) -> Point:
        end = Point(
            *(positions[-1] if positions else start.position), messages[-1].seq if messages else start.seq
        )
        blanks = [None] * len(messages)
        columns = [
            [position.ms for position in positions] + blanks,
            [position.n for position in positions] + blanks,
            [None] * len(positions) + [message.seq for message in messages],
            [entry.payload for entry in entries] + [outputs.encode(message) for message in messages],
        ]
        name = f"tail/{end.ms:015d}-{end.n:06d}-{end.seq:018d}_from_{start.ms}-{start.n}-{start.seq}.parquet"
        self._store.replace(name, parquet.write(pa.table(columns, schema=_SCHEMA), 1))
        return end

    def read(self, after: Point, until: Point) -> Iterator[Piece]:
        """Yields each entry and output between two points, once and in order."""
        fault = "tail/ lacks a piece."
        for name, start, end in self.pieces():
            if after.reaches(end) or not after.reaches(start):
                continue
            try:
                yield self.piece(name, after, end, until)
            except (FileNotFoundError, DamagedError):
                fault = f"{name} is missing or unreadable."
                continue
            if (after := _furthest(after, end)).reaches(until):
                return
        if not after.reaches(until):
            raise BrokenTailError(fault)

    def piece(self, name: str, after: Point, end: Point, until: Point | None = None) -> Piece:
        end = _furthest(after, end)
        until = until or end
        table = parquet.read(name, self._store.read(name))
        with parquet.reading(name):
            count, payloads = table["seq"].null_count, table["payload"]
            ms, n = (table[column][:count].to_numpy() for column in ("ms", "n"))
            first, last = (int(((ms < at.ms) | (ms == at.ms) & (n <= at.n)).sum()) for at in (after, until))
            rows = slice(first, max(first, last))
            entries = list(zip((ms[rows] * MILLISECOND).tolist(), payloads[rows].to_numpy(), strict=True))
            messages = [outputs.decode(payload) for payload in payloads[count:].to_pylist()]
        return Piece(entries, [message for message in messages if after.seq < message.seq <= until.seq], end)

    def set_aside(self, pieces: Sequence[tuple[str, Point, Point]]) -> None:
        """Moves away pieces that the log does not continue.

        They may hold trades for a correction to supply.
        """
        for name, _, _ in pieces:
            with suppress(FileNotFoundError):
                self._store.replace(name.replace("tail/", "set-aside/"), self._store.read(name))
            self._store.delete(name)

    def drop(self, through: Point) -> None:
        for name, _, end in self.pieces():
            if through.reaches(end):
                self._store.delete(name)


def _furthest(one: Point, other: Point) -> Point:
    return Point(*max(one.position, other.position), max(one.seq, other.seq))
