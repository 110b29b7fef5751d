"""Opens the user's files as tables: each sheet with its layouts, and the names that options give it."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from engine.basics.errors import InputError
from engine.basics.times import time_zone
from feeds.files.columns import COMPOSITION, MEANINGS
from feeds.files.data_frames import frame_sheet
from feeds.files.formats import explain_read_errors, file_sheets
from feeds.files.given_names import GivenName
from feeds.files.layout_detection import layouts_of
from feeds.files.layout_rows import Sourced
from feeds.files.layouts import Layout
from feeds.files.options import ReadOptions, Source, Warn
from feeds.files.reference_rows import ReferenceReader
from feeds.files.sheet import Sheet, listed
from feeds.files.titles import normalise
from feeds.files.trade_rows import TimedBatch, TradeReader

_DATA_MEANINGS = {meaning for meanings in MEANINGS.values() for meaning in meanings} - {"text_id"}
# For each option that gives a name: the kinds of table that it is for, and their column for it.
_NAMING = {
    "asset": (("daily", "events"), "asset"),
    "rate": (("rates",), "name"),
    "venue": (("trades",), "venue"),
    "symbol": (("trades",), "symbol"),
}


@dataclass
class Table:
    """A sheet whose header has been understood, ready to be read."""

    source: int  # The position of its file among those that the user named.
    sheet: Sheet
    layouts: list[Layout]
    options: ReadOptions
    given: dict[str, GivenName]

    @property
    def holds_trades(self) -> bool:
        return self.layouts[0].kind == "trades"

    def records(self, warn: Warn) -> Iterator[Sourced]:
        if not self.holds_trades:
            with explain_read_errors(self.sheet.name):
                yield from ReferenceReader(self.sheet, self.layouts, self.options, self.given, warn)

    def batches(self, warn: Warn) -> Iterator[TimedBatch]:
        with explain_read_errors(self.sheet.name):
            yield from TradeReader(self.sheet, self.layouts[0], self.options, self.given, warn)


def open_tables(sources: Iterable[Source], options: ReadOptions, warn: Warn) -> list[Table]:
    check_options(options)
    shared = shared_names(options)
    tables = [
        table for at, source in enumerate(sources) for table in tables_in(source, at, options, shared, warn)
    ]
    settle_names(tables, shared)
    check_columns_found(tables, options)
    return tables


def shared_names(options: ReadOptions) -> dict[str, GivenName]:
    names = {option: GivenName(name := getattr(options, option), f"--{option} {name}") for option in _NAMING}
    return names | {"event asset": replace(names["asset"])}


def tables_in(
    source: Source, position: int, options: ReadOptions, shared: dict[str, GivenName], warn: Warn
) -> Iterator[Table]:
    for name, sheets in sheets_in(source, position, options, warn):
        own, given = options, shared
        if name:
            own = replace(options, asset=name, symbol=name)
            named = GivenName(name, f"{name}=FILE", overrules=True)
            given = shared | dict.fromkeys(("asset", "event asset", "symbol", "rate"), named)
        for sheet in sheets:
            yield Table(position, sheet, layouts_of(sheet, own, named=bool(name)), own, given)


def sheets_in(
    source: Source, position: int, options: ReadOptions, warn: Warn
) -> Iterator[tuple[str | None, list[Sheet]]]:
    """Yields a source's sheets, with the name that NAME=FILE or a dictionary's key gives them."""
    if isinstance(source, Mapping) and source and all(map(_is_table, source.values())):
        for name, each in source.items():
            for _, sheets in sheets_in(each, position, options, warn):
                yield (
                    str(name),
                    sheets if _is_path(each) else [replace(sheets[0], name=f'The data frame "{name}"')],
                )
    elif not _is_path(source):
        yield None, [frame_sheet(source, f"Data frame {position + 1}")]
    elif not Path(source).exists() and (
        named := re.fullmatch(r"([\w.^ -]+(?:=[XF](?==))?)=(.+)", str(source))
    ):
        yield named[1], file_sheets(Path(named[2]).expanduser(), options, warn)
    else:
        yield None, file_sheets(Path(source), options, warn)


def settle_names(tables: Sequence[Table], shared: dict[str, GivenName]) -> None:
    """Decides whether each naming option replaces the tables' own names. It does if no table lacks one."""
    for option, (kinds, meaning) in _NAMING.items():
        layouts = [
            layout for table in tables if table.given[option] is shared[option] for layout in table.layouts
        ]
        needed = any(
            layout.kind in kinds and meaning not in layout.positions and not layout.named_for_sure
            for layout in layouts
        )
        shared[option].overrules = not needed
    _refuse_rival_rates(tables, shared["rate"])
    priced = any(layout.kind == "daily" for table in tables for layout in table.layouts)
    shared["event asset"].overrules = shared["asset"].overrules and not priced


def _refuse_rival_rates(tables: Sequence[Table], given: GivenName) -> None:
    """Refuses --rate if two files could take it, since one may hold prices that would be read as rates."""
    files = {
        layout.series: table.sheet.name
        for table in tables
        for layout in table.layouts
        if layout.kind == "rates"
        and layout.series
        and not layout.named_for_sure
        and table.given["rate"] is given
    }
    if given.name and len(files) > 1:
        one, other, *_ = files.values()
        raise InputError(
            f"{given.written} could be meant for {one} or for {other}. "
            "Write NAME= before the name of each file of prices."
        )


def check_options(options: ReadOptions) -> None:
    if options.zone:
        time_zone(options.zone)
    known = sorted(_DATA_MEANINGS | COMPOSITION.keys())
    for meaning, title in options.mapped_columns():
        if meaning not in known:
            near = difflib.get_close_matches(meaning, known, 1)
            advice = (
                f"Did you mean {near[0]}?" if near else f'Before the "=", write one of {", ".join(known)}.'
            )
            raise InputError(f'--column {meaning}={title}: Tickdex reads no column "{meaning}". {advice}')


def check_columns_found(tables: Sequence[Table], options: ReadOptions) -> None:
    """Refuses an option that names a column which no file has, or another would be read in its place."""
    titles = dict.fromkeys(title for table in tables for title in table.sheet.header.titles if title)
    found = f"The columns are {listed(titles, 20)}."
    if tables and options.price_column and normalise(options.price_column) not in map(normalise, titles):
        raise InputError(f'No file has the column "{options.price_column}". Check --price-column. {found}')
    used = {pair for table in tables for layout in table.layouts for pair in layout.mapped.items()}
    for meaning, title in options.mapped_columns():
        if not tables or not title or meaning not in _DATA_MEANINGS or (meaning, title) in used:
            continue
        if normalise(title) in map(normalise, titles):
            raise InputError(
                f'--column {meaning}={title} cannot be used: the file with "{title}" has that title twice, '
                f"or is a kind of table that has no {meaning}. `tickdex inspect` shows how each file is read."
            )
        raise InputError(f'No file has the column "{title}". Check --column {meaning}={title}. {found}')


def _is_path(source: Source) -> bool:
    return isinstance(source, str | PathLike)


def _is_table(source: Source) -> bool:
    return _is_path(source) or hasattr(type(source), "columns")
