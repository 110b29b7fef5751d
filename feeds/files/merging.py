"""Merges the reference rows of all files, and checks them against each other."""

import datetime as dt
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple
from numpy.typing import NDArray

from engine.data.daily_columns import DailyColumns
from engine.data.records import SPLITS, Event, Fx, Membership, Rate
from engine.entries.inputs import Reference
from feeds.files.currencies import can_be_same
from feeds.files.layout_rows import Record, Sourced, SourcedDaily, SourcedRecord
from feeds.files.options import Warn
from feeds.files.price_warnings import price_warnings
from feeds.files.sheet import Chunk, listed

_MOST_WARNINGS = 5
_DIVIDENDS = ("dividend", "special_dividend")
_IN_ADJUSTED_PRICES = (*_DIVIDENDS, *SPLITS)
_NAMES: dict[type, tuple[tuple[str, str], ...]] = {
    Event: (("asset", "asset"), ("other", "asset")),
    Rate: (("name", "rate"),),
    Fx: (("base", "currency"), ("quote", "currency")),
    Membership: (("list", "list"), ("asset", "asset")),
}


@dataclass
class _Span:
    """The days on which an asset's prices include its dividends and splits."""

    file: str
    first: dt.date
    last: dt.date


class MergedRows(NamedTuple):
    """The rows of all files, each once."""

    daily: DailyColumns  # In order of asset and then date.
    others: Reference  # Every other kind of row, in order of date.


class _Conflicts:
    """Warns about the first few rows that disagree with an earlier one, and counts the rest."""

    def __init__(self, warn: Warn) -> None:
        self._warn, self._count = warn, 0

    def compare(self, earlier: Record, later: Record, chunk: Chunk, row: int) -> None:
        pairs = zip(astuple(earlier), astuple(later), strict=True)
        if clash := next(((old, new) for old, new in pairs if None not in (old, new) and old != new), None):
            self._count += 1
            if self._count <= _MOST_WARNINGS:
                subject = " ".join(map(str, astuple(later)[:2]))
                self._warn(
                    f"{chunk.where(row)}: conflicting duplicate of {subject}: {clash[1]} replaces {clash[0]}."
                )

    def warn_of_rest(self) -> None:
        if self._count > _MOST_WARNINGS:
            self._warn(f"{self._count - _MOST_WARNINGS:,} more rows conflict with earlier ones.")


class _Spellings:
    """Refuses a name that differs from an earlier one only in case, or by a final full stop."""

    def __init__(self) -> None:
        self._first: dict[tuple[str, str], str] = {}
        self.known: set[str | None] = {None}

    def add(self, what: str, name: str, chunk: Chunk, row: int) -> None:
        if (other := self._first.setdefault((what, name.casefold().rstrip(".")), name)) != name:
            chunk.fail(row, f'the {what} "{name}" is written "{other}" elsewhere. Use one spelling.')
        self.known.add(name)

    def add_assets(self, daily: SourcedDaily) -> None:
        columns = daily.columns
        first_rows = np.full(len(columns.assets), len(daily.chunk))
        np.minimum.at(first_rows, columns.asset, daily.rows)
        for row, asset in sorted(zip(first_rows.tolist(), columns.assets, strict=True)):
            if asset not in self.known:
                self.add("asset", asset, daily.chunk, row)


def merge_records(found: Iterable[Sourced], warn: Warn, *, with_trades: bool = False) -> MergedRows:
    """Merges the rows of all files. If two rows disagree, the later one is used.

    `with_trades` says that assets may have their prices from trades, and need no daily rows.
    """
    rows: dict[object, Record] = {}
    spellings, conflicts = _Spellings(), _Conflicts(warn)
    events: list[SourcedRecord] = []
    parts: list[SourcedDaily] = []
    for sourced in found:
        if isinstance(sourced, SourcedDaily):
            spellings.add_assets(sourced)
            parts.append(sourced)
            continue
        record, chunk, row, _ = sourced
        if type(record) is Event:
            events.append(sourced)
        for field, what in _NAMES[type(record)]:
            if (name := getattr(record, field)) not in spellings.known:
                spellings.add(what, name, chunk, row)
        if (earlier := rows.setdefault(key := _key(record), record)) != record:
            conflicts.compare(earlier, record, chunk, row)
            rows[key] = record
    daily = _merge_daily(parts, conflicts)
    conflicts.warn_of_rest()
    records = rows.values()
    others = Reference(
        events=sorted((r for r in records if type(r) is Event), key=lambda r: r.date),
        rates=sorted((r for r in records if type(r) is Rate), key=lambda r: (r.date, r.name)),
        fx=sorted((r for r in records if type(r) is Fx), key=lambda r: (r.date, r.base, r.quote)),
        lists=[r for r in records if type(r) is Membership],
    )
    if events:
        _refuse_double_counts(events, _adjusted_spans(parts))
        _check_assets(events, set(daily.assets), (lambda _: None) if with_trades else warn)
        _check_currencies(events, daily, warn)
    doubts = price_warnings(daily, others.events)
    for doubt in doubts[:_MOST_WARNINGS]:
        warn(doubt)
    if len(doubts) > _MOST_WARNINGS:
        warn(f"{len(doubts) - _MOST_WARNINGS:,} more prices jump or stand still like these.")
    return MergedRows(daily, others)


def _merge_daily(parts: list[SourcedDaily], conflicts: _Conflicts) -> DailyColumns:
    """Returns one row for each asset and day. A later row replaces the fields that it gives."""
    every = DailyColumns.joined([part.columns for part in parts])
    order = _order_by_asset_and_day(every)
    merged = every.take(order)
    repeats = np.flatnonzero((np.diff(merged.day) == 0) & (np.diff(merged.asset) == 0)) + 1
    if not len(repeats):
        return merged
    starts = np.cumsum([0, *(len(part.rows) for part in parts)])
    amounts, currency = merged.amounts, merged.currency
    differs = (amounts[:, repeats] != amounts[:, repeats - 1]) & ~np.isnan(amounts[:, repeats])
    may_clash = differs.any(axis=0)
    if currency is not None:
        may_clash |= currency[repeats] != currency[repeats - 1]
    # In the order of the files, each repeat takes what it lacks from the row before it, which it replaces.
    as_read = np.argsort(order[repeats])
    for at, compare in zip(repeats[as_read].tolist(), may_clash[as_read].tolist(), strict=True):
        if compare:
            number = int(np.searchsorted(starts, order[at], side="right")) - 1
            row = parts[number].rows[order[at] - starts[number]]
            conflicts.compare(merged.row(at - 1), merged.row(at), parts[number].chunk, row)
        np.copyto(amounts[:, at], amounts[:, at - 1], where=np.isnan(amounts[:, at]))
        if currency is not None:
            currency[at] = currency[at] or currency[at - 1]
    return merged.take(np.delete(np.arange(len(merged)), repeats - 1))


def _order_by_asset_and_day(daily: DailyColumns) -> NDArray[np.intp]:
    """Rows of the same asset and day keep their order."""
    by_day = np.argsort(daily.day, kind="stable")
    assets = daily.asset[by_day].astype(np.min_scalar_type(len(daily.assets)))  # Small numbers sort faster.
    return by_day[np.argsort(assets, kind="stable")]


def _adjusted_spans(parts: list[SourcedDaily]) -> dict[str, _Span]:
    spans: dict[str, _Span] = {}
    for columns, chunk, _, adjusted in parts:
        for asset, own in columns.take(_order_by_asset_and_day(columns)).by_asset() if adjusted else ():
            first, last = dt.date.fromordinal(own.day[0]), dt.date.fromordinal(own.day[-1])
            span = spans.setdefault(asset, _Span(chunk.sheet.name, first, last))
            span.first, span.last = min(span.first, first), max(span.last, last)
    return spans


def _key(record: Record) -> object:
    if isinstance(record, Event):
        return record.key
    return type(record), astuple(record)[: 2 if isinstance(record, Rate) else 3]


def _refuse_double_counts(events: list[SourcedRecord], adjusted: dict[str, _Span]) -> None:
    for event, chunk, row, *_ in events:
        assert isinstance(event, Event)
        span = adjusted.get(event.asset)
        if span and event.kind in _IN_ADJUSTED_PRICES and span.first < event.date <= span.last:
            chunk.fail(
                row,
                f"{_lower(event)} would count twice, since the prices in {span.file} include dividends and "
                "splits already. Leave the event out, or use prices as they were traded.",
            )


def _check_assets(events: list[SourcedRecord], priced: set[str], warn: Warn) -> None:
    """Checks that each event's asset is spelt as in the prices, or the event would do nothing."""
    by_letters = {_letters(asset): asset for asset in priced}
    unknown: dict[str, SourcedRecord] = {}
    for found in events:
        if (
            isinstance(event := found.record, Event)
            and event.asset not in priced
            and event.kind != "adjustment"
        ):
            unknown.setdefault(event.asset, found)
    for number, (asset, (event, chunk, row, *_)) in enumerate(unknown.items()):
        if twin := by_letters.get(_letters(asset)):
            chunk.fail(row, f'the asset "{asset}" is written "{twin}" in the prices. Use one spelling.')
        if priced and number < _MOST_WARNINGS:
            warn(
                f"{chunk.where(row)}: {_lower(event)} is for an asset that has no prices in these "
                "files. Check its name."
            )
    if priced and len(unknown) > _MOST_WARNINGS:
        warn(f"These assets have events but no prices as well: {listed(list(unknown)[_MOST_WARNINGS:])}.")


def _check_currencies(events: list[SourcedRecord], daily: DailyColumns, warn: Warn) -> None:
    """Checks that events' amounts are in the currency of their assets' prices, since none is converted."""
    stated = [found for found in events if found.currency]
    currencies: dict[str, str] = {}
    if stated and daily.currency is not None:
        named = zip(daily.asset.tolist(), daily.currency.tolist(), strict=True)
        currencies = {daily.assets[asset]: currency for asset, currency in named if currency}
    unsure = []
    for event, chunk, row, currency in stated:
        assert isinstance(event, Event) and currency
        if event.kind not in _DIVIDENDS and event.price is None:
            continue
        if event.asset not in currencies:
            unsure.append((event, chunk, row, currency))
        elif not can_be_same(currency, priced_in := currencies[event.asset]):
            chunk.fail(
                row, f"{_lower(event)} is in {currency}, but the prices are in {priced_in}. Convert it."
            )
    if unsure:
        event, chunk, row, currency = unsure[0]
        warn(
            f"{chunk.where(row)}: {_lower(event)} is in {currency}, and its prices state no currency. "
            "Amounts are not converted, so make sure that each is in the currency of its asset's prices."
        )


def _letters(asset: str) -> str:
    return re.sub(r"[\W_]+", "-", asset.casefold())


def _lower(event: object) -> str:
    return f"t{str(event)[1:]}"
