"""The manifest: one small JSON file for each segment, which holds the hash of the one before.

A segment is the log from one checkpoint to a later one. It exists once its entry does. Entries are
created exclusively and never change, so any one of them is found with a few reads, however many there are.
"""

from bisect import bisect_left
from collections.abc import Callable
from functools import lru_cache
from hashlib import sha256
from importlib import metadata
from typing import NamedTuple, TypeVar

import msgspec
from msgspec import Struct

from engine.basics.errors import InputError
from engine.basics.formats import check_json_format
from engine.basics.times import MILLISECOND
from tickdex.archive.store import Store
from tickdex.log import Position

FORMAT = 2  # A segment that ends before the log's upgrade has format 1, which release 0.1.0 can read.
T = TypeVar("T")


class DamagedError(InputError):
    """A file of the archive is missing or is not what was written. The message begins with its name."""


class Point(Struct, frozen=True, order=True):
    """A place in the log: the id `ms-n` of the last input, and the `seq` of the last output."""

    ms: int = 0
    n: int = 0
    seq: int = 0

    @property
    def position(self) -> Position:
        return Position(self.ms, self.n)

    @property
    def time(self) -> int:
        return self.ms * MILLISECOND

    def reaches(self, other: "Point") -> bool:
        return self.position >= other.position and self.seq >= other.seq


class File(Struct, frozen=True):
    """One file of a segment. Files with the same `part` hold one stretch of its inputs, or of its outputs."""

    name: str
    part: int
    rows: int
    sha256: str

    @property
    def table(self) -> str:
        return self.name.partition("/")[0]


class Segment(Struct, frozen=True):
    """A manifest entry: where a segment starts and ends, its files, and the hash of the entry before."""

    format: int
    number: int
    previous: str
    start: Point
    end: Point
    files: list[File]
    # By the venues' clocks. It lets a search for late trades skip the segment.
    oldest_trade: int | None = None
    release: str = "0.1.0"  # The release that sealed it. Release 0.1.0 did not record this.


class Link(NamedTuple):
    """A segment, and the hash of its entry."""

    segment: Segment
    sha256: str


# What the first segment follows.
_ROOT = Link(Segment(1, 0, "", Point(), Point(), []), "")


def digest(data: bytes) -> str:
    return sha256(data).hexdigest()


def decode(name: str, data: bytes, kind: type[T]) -> T:
    """Decodes a JSON file of the archive.

    It checks the format first, since a newer one may have any shape.
    """
    try:
        check_json_format(f"The archive's {name}", data, FORMAT)
        return msgspec.json.decode(data, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise DamagedError(f"{name} was altered: {error}.") from None


def entry_name(number: int) -> str:
    return f"manifest/{number // 1000:05d}/{number:08d}.json"


class Manifest:
    """Reads and extends the chain of segments."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.link = lru_cache(256)(self.read)

    def read(self, number: int) -> Link:
        """Reads an entry from the store. `link` does the same with a cache."""
        if number == 0:
            return _ROOT
        name = entry_name(number)
        try:
            data = self._store.read(name)
        except FileNotFoundError:
            raise DamagedError(f"{name} is missing.") from None
        segment = decode(name, data, Segment)
        if segment.number != number:
            raise DamagedError(f"{name} was altered: it is the entry of segment {segment.number}.")
        return Link(segment, digest(data))

    def count(self) -> int:
        """Returns the number of the newest segment."""
        for folder in reversed(self._store.folders("manifest")):
            stems = [name.rpartition("/")[2].removesuffix(".json") for name in self._store.files(folder)]
            if numbers := [int(stem) for stem in stems if stem.isdecimal()]:
                return max(numbers)
        return 0

    def head(self) -> Link:
        return self.link(self.count())

    def first(self, count: int, test: Callable[[Point], bool]) -> int:
        """Returns the first of `count` segments whose end passes the test, or else `count + 1`.

        Every segment after one that passes must pass too.
        """
        return bisect_left(range(count + 1), True, lo=1, key=lambda at: test(self.link(at).segment.end))

    def extend(
        self, head: Link, end: Point, files: list[File], oldest_trade: int | None, version: int
    ) -> Link:
        """Adds the segment after `head`. If another archiver was first, its entry stands."""
        last = head.segment
        segment = Segment(
            version,
            last.number + 1,
            head.sha256,
            last.end,
            end,
            files,
            oldest_trade,
            metadata.version("tickdex"),
        )
        self._store.create(entry_name(segment.number), msgspec.json.encode(segment) + b"\n")
        return self.link(segment.number)
