"""Gives the rows of one layout, with its columns looked up by their meaning."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from math import isnan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.basics.errors import InputError
from engine.data.daily_columns import DailyColumns
from engine.data.records import Daily, Event, Fx, Membership, Rate
from feeds.files import cells
from feeds.files.coded import Coded
from feeds.files.days import DayFinder
from feeds.files.layouts import Layout, unit_of
from feeds.files.numbers import NumberReader, Percent
from feeds.files.sheet import Chunk
from feeds.files.titles import Unit

Record = Daily | Event | Rate | Fx | Membership


class SourcedRecord(NamedTuple):
    """A record with the row that it came from, for checks that need the other files too."""

    record: Record
    chunk: Chunk
    row: int
    currency: str | None = None  # The currency of an event's amount.


class SourcedDaily(NamedTuple):
    """The daily rows of one layout, with the rows of the sheet that they came from."""

    columns: DailyColumns
    chunk: Chunk
    rows: NDArray[np.intp]  # The position of each in the chunk.
    adjusted: bool  # Whether the prices include dividends and splits.


Sourced = SourcedRecord | SourcedDaily


def column_key(position: int) -> str:
    """Returns a column's name in a chunk. It is the position, since several layouts can share a chunk."""
    return f"#{position}"


@dataclass
class LayoutRows:
    """Reads a layout's columns from a chunk. A column that the layout lacks is empty in every row."""

    chunk: Chunk
    layout: Layout
    numbers: NumberReader
    days: DayFinder

    def __len__(self) -> int:
        return len(self.chunk)

    def has(self, meaning: str) -> bool:
        return meaning in self.layout.positions

    def key(self, meaning: str) -> str:
        return column_key(self.layout.positions.get(meaning, -1))

    def title(self, meaning: str) -> str:
        return self.chunk.title(self.key(meaning))

    def unit(self, meaning: str) -> Unit:
        return unit_of(self.chunk.sheet, self.layout.positions[meaning]) if self.has(meaning) else Unit()

    def texts(self, meaning: str, clean: Callable[[str], str] = str) -> Coded[str]:
        return cells.texts(self.chunk, self.key(meaning), clean)

    def floats(self, meaning: str, percent: Percent = "refused") -> list[float | None]:
        return [None if isnan(number) else number for number in self.amounts(meaning, percent).tolist()]

    def amounts(self, meaning: str, percent: Percent = "refused") -> NDArray[np.float64]:
        """Returns the column's numbers, with NaN for an empty cell."""
        if not self.has(meaning):
            return np.full(len(self), np.nan)
        numbers = self.numbers.floats(self.chunk, self.key(meaning), percent=percent)
        if meaning == "price" and self.layout.vendor.price_power:
            numbers = self.numbers.unless_fixed_point(numbers, self.layout.vendor.price_power)
        return np.asarray(numbers * 10 ** self.unit(meaning).power)

    def decimals(self, meaning: str, percent: Percent = "refused") -> list[Decimal | None]:
        if not self.has(meaning):
            return [None] * len(self)
        return self.numbers.decimals(self.chunk, self.key(meaning), percent=percent)

    def currencies(self, meaning: str) -> Coded[str | None]:
        """Returns each cell's currency, from its sign or else the title. Read the numbers first."""
        signs, titled = self.numbers.signs(self.chunk, self.key(meaning)), self.unit(meaning).code
        return Coded.of([sign or titled for sign in signs]) if signs else Coded.repeated(titled, len(self))

    def records(
        self,
        kind: Callable[..., Record],
        first: Sequence[dt.date | str | None],
        *columns: Sequence[Any],
        only: Sequence[object] | None = None,
    ) -> Iterator[SourcedRecord]:
        """Yields a record for each row whose first field is not None, and that `only` marks if given."""
        for row, values in enumerate(zip(first, *columns, strict=True)):
            if values[0] is not None and (only is None or only[row]):
                try:
                    yield SourcedRecord(kind(*values), self.chunk, row)
                except InputError as error:
                    self.chunk.fail(row, error)
