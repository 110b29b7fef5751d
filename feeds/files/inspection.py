"""Describes how each file is read. This is what `tickdex inspect` prints."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from msgspec.structs import asdict

from engine.basics.errors import InputError
from engine.basics.times import format_time
from engine.data.records import Daily, Event, Fx, Membership, Rate
from feeds.files.columns import KIND_NAMES
from feeds.files.daily_rows import includes_dividends, unread_columns
from feeds.files.given_names import GivenName
from feeds.files.layout_rows import Record, Sourced, SourcedDaily
from feeds.files.layouts import Layout, unit_of
from feeds.files.merging import merge_records
from feeds.files.options import ReadOptions, Source, Warn
from feeds.files.sheet import listed
from feeds.files.tables import (
    Table,
    check_columns_found,
    check_options,
    settle_names,
    shared_names,
    tables_in,
)
from feeds.files.times import zone_of_column
from feeds.files.trade_rows import columns_of_trades

_FIRST_ROWS = 5
_RECORD_NAMES = {
    Daily: "daily rows",
    Event: "events",
    Rate: "rates",
    Fx: "exchange rates",
    Membership: "list entries",
}
_SUBJECTS = {
    "weights": "Lists",
    "daily": "Assets",
    "events": "Assets",
    "rates": "Rates",
    "fx": "Pairs",
    "lists": "Lists",
}


@dataclass
class Description:
    """How one sheet is read. If there is an `error`, the other fields have what was known before it."""

    name: str
    facts: dict[str, list[str]] = field(default_factory=dict)  # Lines of text under a label.
    samples: list[list[list[str]]] = field(default_factory=list)  # The first rows of each kind, under titles.
    warnings: list[str] = field(default_factory=list)
    error: str | None = None


def describe(sources: Sequence[Source], options: ReadOptions) -> list[Description]:
    """Reads the files as any command would, but continues after one that is refused."""
    check_options(options)
    shared, found = shared_names(options), list[tuple[Description, Table | None]]()
    for position, source in enumerate(sources):
        found += _opened(source, position, options, shared)
    tables = [table for _, table in found if table]
    settle_names(tables, shared)
    records: list[Sourced] = []
    for description, table in found:
        if table:
            try:
                records += _describe(table, description)
            except InputError as error:
                description.error = str(error)
    together = Description("All files together")
    try:
        if len(tables) == len(found):
            check_columns_found(tables, options)
        merge_records(records, together.warnings.append, with_trades=any(t.holds_trades for t in tables))
    except InputError as error:
        together.error = str(error)
    descriptions = [description for description, _ in found]
    if len(descriptions) == 1:
        descriptions[0].warnings += together.warnings
        descriptions[0].error = descriptions[0].error or together.error
        return descriptions
    return descriptions + [together] * bool(together.warnings or together.error)


def _opened(
    source: Source, position: int, options: ReadOptions, shared: dict[str, GivenName]
) -> list[tuple[Description, Table | None]]:
    found, warnings = list[tuple[Description, Table | None]](), list[str]()
    try:
        for table in tables_in(source, position, options, shared, warnings.append):
            found.append((Description(table.sheet.name), table))
    except InputError as error:
        found.append((Description(str(source), error=str(error)), None))
    found[0][0].warnings = warnings  # The sheets keep adding to this list as they are read.
    return found


def _describe(table: Table, description: Description) -> list[Sourced]:
    facts, first = description.facts, table.layouts[0]
    kinds = " and ".join(dict.fromkeys(KIND_NAMES[layout.kind] for layout in table.layouts))
    several = f", {len(table.layouts):,} series side by side" if len(table.layouts) > 1 else ""
    facts["Kind"] = [
        kinds + several + (f", in the layout of {first.vendor.name}" if first.vendor.name else "")
    ]
    facts["Format"] = [table.sheet.form + (", without a header" if table.sheet.header.missing else "")]
    facts["Columns"] = list(_meanings(table, first))
    if several:
        facts["Columns"].append("The other series are read in the same way.")
    if ignored := _ignored(table):
        facts["Ignored"] = ignored
    if table.holds_trades:
        _describe_trades(table, description, description.warnings.append)
        return []
    found = list(table.records(description.warnings.append))
    records: list[Record] = []
    for each in found:
        records += each.columns.rows() if isinstance(each, SourcedDaily) else [each.record]
    counts = {name: [r for r in records if type(r) is kind] for kind, name in _RECORD_NAMES.items()}
    facts["Read"] = [", ".join(f"{name}: {len(own):,}" for name, own in counts.items() if own) or "no rows"]
    if records:
        facts[_SUBJECTS[first.kind]] = [listed(sorted({_subject(record) for record in records}))]
    if days := [day for record in records for day in _days(record)]:
        facts["Span"] = [f"{min(days)} to {max(days)}"]
    if currencies := {record.currency for record in records if type(record) is Daily}:
        facts["Currency"] = [
            listed(sorted(code or "not stated, so the definition's applies" for code in currencies))
        ]
    zone = table.options.zone or "UTC"
    facts["Zone"] = [f"Dates are taken as written. A time in UTC counts for its day in {zone}."]
    description.samples = [_sample(own[:_FIRST_ROWS]) for own in counts.values() if own]
    return found


def _describe_trades(table: Table, description: Description, warn: Warn) -> None:
    markets, times, count = set[str](), list[int](), 0
    for batch, _ in table.batches(warn):
        if not count:
            rows = [
                [format_time(time), venue, symbol, _text(price), _text(size), _text(trade_id)]
                for time, venue, symbol, price, size, trade_id in batch.take(slice(_FIRST_ROWS)).rows()
            ]
            description.samples = [[["time", "venue", "symbol", "price", "size", "id"], *rows]]
        markets.update(batch.markets)
        times += [int(batch.time.min()), int(batch.time.max())]
        count += len(batch)
    description.facts["Read"] = [f"trades: {count:,}"]
    if count:
        description.facts["Markets"] = [listed(sorted(markets))]
        description.facts["Span"] = [f"{format_time(min(times))} to {format_time(max(times))}"]
    title = table.sheet.header.titles[table.layouts[0].positions["time"]]
    zone = zone_of_column(table.sheet.name, title, table.options)
    description.facts["Zone"] = [f"A time without an offset is in {zone}."]


def _used(table: Table, layout: Layout) -> dict[str, int]:
    if layout.kind == "trades":
        return columns_of_trades(layout)
    unread = unread_columns(table.sheet, layout) if layout.kind == "daily" else {}
    return {meaning: at for meaning, at in layout.positions.items() if meaning not in unread}


def _meanings(table: Table, layout: Layout) -> Iterator[str]:
    seen = set()
    for meaning, at in sorted(_used(table, layout).items(), key=lambda item: item[1]):
        if at in seen:
            continue
        seen.add(at)
        unit, notes = unit_of(table.sheet, at), []
        if layout.series and meaning in ("price", "rate_percent") and len(table.layouts) > 1:
            meaning += f" of {layout.series}"
        if unit.code and meaning not in ("date", "time"):
            notes.append(f"in {unit.code}")
        if unit.power:
            notes.append(f"times {10**unit.power:,}")
        if at == layout.positions.get("price") and includes_dividends(table.sheet, layout):
            notes.append("with dividends and splits included")
        if " or " in meaning:
            meaning = "size, where it counts coins"
        yield f"{_title(table, at)} -> {', '.join([meaning, *notes])}"


def _ignored(table: Table) -> list[str]:
    titles, used, reasons = table.sheet.header.titles, set[int](), dict[str, str]()
    for layout in table.layouts:
        used.update(_used(table, layout).values())
        if layout.kind == "daily":
            reasons |= {
                titles[layout.positions[m]]: why for m, why in unread_columns(table.sheet, layout).items()
            }
    others = dict.fromkeys(t for at, t in enumerate(titles) if t and at not in used and t not in reasons)
    return [listed(others, 30)] * bool(others) + [f"{title}, since {why}" for title, why in reasons.items()]


def _title(table: Table, at: int) -> str:
    header = table.sheet.header
    return f"column {at + 1}" if header.missing or not header.titles[at] else header.titles[at]


def _subject(record: Record) -> str:
    if isinstance(record, Fx):
        return f"{record.base}/{record.quote}"
    if isinstance(record, Rate):
        return record.name
    return record.list if isinstance(record, Membership) else record.asset


def _days(record: Record) -> list[dt.date]:
    return (
        [day for day in (record.start, record.end) if day]
        if isinstance(record, Membership)
        else [record.date]
    )


def _sample(records: list[Record]) -> list[list[str]]:
    rows = [asdict(record) for record in records]
    names = [name for name in rows[0] if any(row[name] is not None for row in rows)]
    titles = [{"start": "from", "end": "to"}.get(name, name) for name in names]
    return [titles, *([_text(row[name]) for name in names] for row in rows)]


def _text(value: object) -> str:
    return "" if value is None else repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
