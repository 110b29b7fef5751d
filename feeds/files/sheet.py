"""The sheet, which every file format is turned into: a header, and rows in chunks of Arrow columns."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from engine.basics.errors import InputError
from feeds.files.limits import LONGEST_VALUE, MOST_ROWS, check_width
from feeds.files.options import Warn

Column = Any  # A pyarrow.Array.
CHUNK_ROWS = 100_000
_CHUNK_CHARACTERS = 1 << 24
_MOST_NOTES = 5


@dataclass
class Header:
    """What the rows above the data say. `owners` and `units` are empty, or have an item for each title."""

    titles: list[str]
    owners: list[str] = field(default_factory=list)  # The series that each column belongs to.
    units: list[str] = field(default_factory=list)
    labels: frozenset[str] = frozenset()  # The first cells of its rows, normalised.
    captioned: bool = False  # Whether the only owner is just a caption, which an option overrides.
    missing: bool = False  # Whether the file has no header, so that Tickdex supplied the titles.
    guessed: bool = False  # Whether none of the titles is a known one.


@dataclass
class Sheet:
    """One table of a file, before its columns have a meaning.

    `read` yields the columns at the given positions. `place` names the n-th row for a message, such as
    "line 214", and may read the file again to find it.
    """

    name: str
    header: Header
    read: Callable[[Sequence[int]], Iterator[list[Column]]]
    place: Callable[[int], str] = lambda row: f"row {row + 1}"
    done: Callable[[], float] = lambda: 0.0  # The fraction that has been read.
    decimal_point: bool = True  # Whether 1.234 is surely a decimal. Between semicolons it may be 1234.
    form: str = "a table"
    notes: int = 0  # The rows that were skipped as notes.

    def __post_init__(self) -> None:
        check_width(self.name, len(self.header.titles))

    def chunks(self, positions: Mapping[str, int]) -> Iterator["Chunk"]:
        first, wanted = 0, sorted(set(positions.values()))
        for columns in self.read(wanted):
            if count := len(columns[0]):
                found = dict(zip(wanted, columns, strict=True))
                named = {name: found[at] for name, at in positions.items()}
                yield Chunk(self, positions, named, np.arange(first, first + count))
                first += count

    def whole(self, positions: Mapping[str, int]) -> "Chunk | None":
        """Returns all rows in one chunk, or None if there are none."""
        chunks = []
        for chunk in self.chunks(positions):
            if chunk.rows[-1] >= MOST_ROWS:
                raise InputError(f"{self.name} has more rows than the limit of {MOST_ROWS:,}. Split it.")
            chunks.append(chunk)
        if not chunks:
            return None
        columns = {name: pa.concat_arrays([chunk.columns[name] for chunk in chunks]) for name in positions}
        return Chunk(self, positions, columns, np.arange(sum(map(len, chunks))))

    def skip_note(self, place: Callable[[], str], text: str, warn: Warn) -> None:
        self.notes += 1
        if self.notes <= _MOST_NOTES:
            warn(f'{self.name}, {place()}: "{text[:60]}" is not a row of data, and is skipped.')
        elif self.notes == _MOST_NOTES + 1:
            warn(f"{self.name} has more notes like these, which are skipped too.")


@dataclass
class Chunk:
    """Some rows of a sheet, with its columns under names of the reader's choice."""

    sheet: Sheet
    positions: Mapping[str, int]
    columns: dict[str, Column]
    rows: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.rows)

    def keep(self, mask: NDArray[np.bool_]) -> "Chunk":
        columns = {name: column.filter(mask) for name, column in self.columns.items()}
        return Chunk(self.sheet, self.positions, columns, self.rows[mask])

    def title(self, name: str) -> str:
        return self.sheet.header.titles[self.positions[name]]

    def place(self, row: int) -> str:
        return self.sheet.place(int(self.rows[row]))

    def where(self, row: int) -> str:
        return f"{self.sheet.name}, {self.place(row)}"

    def fail(self, row: int, problem: object) -> NoReturn:
        raise InputError(f"{self.where(row)}: {problem}")


def text_columns(rows: Iterable[Sequence[str]], positions: Sequence[int]) -> Iterator[list[Column]]:
    stream = iter(rows)
    while chunk := _next_rows(stream):
        yield [pa.array([row[at] if at < len(row) else "" for row in chunk], pa.string()) for at in positions]


def _next_rows(stream: Iterator[Sequence[str]]) -> list[Sequence[str]]:
    """Returns the rows of the next chunk. It has fewer rows if they are long."""
    rows, size = [], 0
    for row in islice(stream, CHUNK_ROWS):
        rows.append(row)
        if (size := size + len(row) + len("".join(row))) > _CHUNK_CHARACTERS:
            break
    return rows


def is_text(column: Column) -> bool:
    return bool(pa.types.is_string(column.type))


def distinct(column: Column) -> tuple[list[str], NDArray[np.int32]]:
    """Returns the column's distinct values as trimmed text, and each row's position among them.

    An overlong value is cut short and ends in an ellipsis, so that it is refused wherever it is read.
    """
    if pa.types.is_floating(column.type):
        column = pa.array(column.to_numpy(zero_copy_only=False), from_pandas=True)  # NaN is an empty cell.
    encoded = column.cast(pa.string()).fill_null("").dictionary_encode()
    texts = [text.strip() for text in encoded.dictionary.to_pylist()]
    return [t if len(t) <= LONGEST_VALUE else f"{t[:40]}\u2026" for t in texts], encoded.indices.to_numpy()


def is_cut_short(text: str) -> bool:
    return len(text) == 41 and text.endswith("\u2026")


def listed(names: Iterable[str], most: int = 12) -> str:
    """Joins the first few names for a message, and says how many more there are."""
    every = [name[:60] for name in names]
    return ", ".join(every[:most]) + (f" and {len(every) - most:,} more" if len(every) > most else "")
