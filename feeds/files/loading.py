"""Reads files and data frames into reference data and trades in log order."""

import contextlib
import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property

import numpy as np
from msgspec import structs

from engine.basics.errors import InputError
from engine.data.reference import ReferenceData
from engine.entries.inputs import Reference
from feeds.files.cells import data_rows, texts
from feeds.files.coded import Coded
from feeds.files.days import DayFinder
from feeds.files.formats import explain_read_errors
from feeds.files.layout_detection import layouts_of, why_not_trades
from feeds.files.merging import MergedRows, merge_records
from feeds.files.numbers import NumberReader
from feeds.files.options import ReadOptions, Source, Warn
from feeds.files.read_ahead import read_ahead
from feeds.files.sheet import Sheet
from feeds.files.tables import Table, open_tables, sheets_in
from feeds.files.times import TimeReader
from feeds.files.titles import normalise
from feeds.files.trade_rows import TimedBatch
from feeds.files.trade_sorting import TradeSorter

Progress = Callable[[float], None]
_READING = 0.6  # Reading's share of the progress bar. The rest is for using the trades.
_LEVEL_TITLES = ("level", "indexlevel", "indexvalue", "value")


@dataclass
class LoadedFiles:
    """The reference data of some files. Their trades are read only when `trades` is called."""

    _merged: MergedRows
    _tables: list[Table]
    _warn: Warn

    def __post_init__(self) -> None:
        self.simulated = self._merged.others.simulated = any(_is_simulated(t.sheet) for t in self._tables)

    @cached_property
    def reference(self) -> Reference:
        """The reference data as a log entry, with the daily rows in order of date and then asset."""
        daily = self._merged.daily
        rows = daily.take(np.argsort(daily.day, kind="stable")).rows()
        return structs.replace(self._merged.others, daily=rows)

    def reference_data(self) -> ReferenceData:
        """Returns the reference data ready for look-ups. This is much quicker than adding `reference`."""
        data = ReferenceData.of_daily(self._merged.daily)
        data.add(self._merged.others)
        return data

    @property
    def trade_files(self) -> list[str]:
        return [table.sheet.name for table in self._tables if table.holds_trades]

    def require_trades(self, advice: str) -> None:
        """Raises `InputError` if no file holds trades. It names a missing column, or else gives `advice`."""
        if not self.trade_files:
            reasons = (why_not_trades(table.sheet, table.options) for table in self._tables)
            raise InputError(f"None of the files holds trades. {next(filter(None, reasons), advice)}")

    def trades(self, progress: Progress = lambda _: None, *, text_ids: bool = True) -> Iterator[TimedBatch]:
        """Yields batches in log order, with each row's log time. `text_ids` keeps all text ids in memory."""
        tables = [table for table in self._tables if table.holds_trades]

        def batches(number: int, table: Table) -> Iterator[TimedBatch]:
            for timed in table.batches(self._warn):
                progress(_READING * (number + table.sheet.done()) / len(tables))
                yield timed

        archived = all({"received", "text_id"} <= table.layouts[0].positions.keys() for table in tables)
        sorter = TradeSorter(text_ids=text_ids, as_logged=archived)
        with contextlib.closing(sorter), explain_read_errors("The temporary folder"):
            for number, table in enumerate(tables):
                sorter.add_file(batches(number, table))
            done = 0
            with read_ahead(sorter.in_order()) as slices:
                for batch, now in slices:
                    yield batch, now
                    done += len(batch)
                    progress(_READING + (1 - _READING) * done / sorter.rows)


def read(sources: Iterable[Source], options: ReadOptions, warn: Warn) -> LoadedFiles:
    return _load(open_tables(sources, options, warn), warn)


def read_each(sources: Sequence[Source], options: ReadOptions, warn: Warn) -> list[LoadedFiles]:
    """Returns each source's data separately. Options still apply, and checks run, across all of them."""
    by_source: list[list[Table]] = [[] for _ in sources]
    for table in open_tables(sources, options, warn):
        by_source[table.source].append(table)
    if len(sources) > 1:
        return _load_apart(by_source, warn)
    return [_load(tables, warn) for tables in by_source]


def _load_apart(by_source: list[list[Table]], warn: Warn) -> list[LoadedFiles]:
    records = [[record for table in tables for record in table.records(warn)] for tables in by_source]
    # This merge is only for its checks of one file against another.
    merge_records((record for own in records for record in own), warn, with_trades=True)
    return [
        LoadedFiles(merge_records(own, lambda _: None), tables, warn)
        for own, tables in zip(records, by_source, strict=True)
    ]


def _load(tables: list[Table], warn: Warn) -> LoadedFiles:
    records = (record for table in tables for record in table.records(warn))
    merged = merge_records(records, warn, with_trades=any(table.holds_trades for table in tables))
    return LoadedFiles(merged, tables, warn)


def _is_simulated(sheet: Sheet) -> bool:
    if "simulated" not in sheet.header.titles:
        return False
    with explain_read_errors(sheet.name):
        first = next(sheet.chunks({"simulated": sheet.header.titles.index("simulated")}), None)
        return first is not None and "true" in texts(first, "simulated", str.lower)


def read_series(source: Source, options: ReadOptions, warn: Warn) -> dict[dt.date, Decimal]:
    """Reads a series of one level a day, keeping the digits that it was published with."""
    levels: dict[dt.date, Decimal] = {}
    for _, sheets in sheets_in(source, 0, options, warn):
        for sheet in sheets:
            with explain_read_errors(sheet.name):
                _add_levels(levels, sheet, replace(options, rate=None), warn)
    return dict(sorted(levels.items()))


def _add_levels(levels: dict[dt.date, Decimal], sheet: Sheet, options: ReadOptions, warn: Warn) -> None:
    names = [normalise(title) for title in sheet.header.titles]
    at = next((names.index(name) for name in _LEVEL_TITLES if name in names), 1 if len(names) == 2 else None)
    titles = ["price" if number == at else title for number, title in enumerate(sheet.header.titles)]
    layout, *others = layouts_of(replace(sheet, header=replace(sheet.header, titles=titles)), options)
    if others or layout.kind != "daily" or "price" not in layout.positions:
        raise InputError(f"{sheet.name} is not a series of levels. Give it the columns date,level.")
    if (chunk := sheet.whole({name: layout.positions[name] for name in ("date", "price")})) is None:
        return
    chunk = data_rows(chunk, "date", warn)
    stamps = TimeReader(options).written(chunk, "date")
    chunk = chunk.keep(np.array([stamp is not None for stamp in stamps], bool))
    next_midnight = layout.vendor.closes_at_next_midnight
    finder = DayFinder(
        chunk,
        Coded(list(filter(None, stamps)), np.arange(len(chunk))),
        options,
        warn,
        closes_at_next_midnight=next_midnight,
    )
    days = finder.dates(["the series"] * len(chunk))
    figures = NumberReader(["price"], options.decimal_comma).decimals(chunk, "price")
    for row, (day, level) in enumerate(zip(days, figures, strict=True)):
        if day and level and levels.setdefault(day, level) != level:
            chunk.fail(row, f"this is a second level for {day}. Keep one series, with one row a day.")
