"""Reads sheets of daily data, events, rates, FX, lists and weights into records."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from engine.basics.errors import InputError
from engine.basics.times import time_zone
from engine.data.records import SPLITS, WEIGHTS_LIST, Event, Fx, Membership, Rate
from feeds.files.cells import data_rows, require_text, texts
from feeds.files.coded import Coded
from feeds.files.currencies import currency_code
from feeds.files.daily_rows import daily_records
from feeds.files.days import DayFinder
from feeds.files.given_names import GivenName
from feeds.files.layout_rows import LayoutRows, Sourced, SourcedRecord, column_key
from feeds.files.layouts import Layout
from feeds.files.numbers import NumberReader
from feeds.files.options import ReadOptions, Warn
from feeds.files.sheet import Chunk, Sheet, listed
from feeds.files.times import TimeReader, order_in_day, time_of_day, zone_of_column
from feeds.files.titles import normalise
from feeds.files.vendors import RATE_SERIES

_NUMERIC = ("price", "market_cap", "supply", "volume", "value", "rate", "rate_percent", "weight")
_KINDS = {"cash_dividend": "dividend", "stock_split": "split", "spinoff": "spin_off", "fork": "hard_fork"}


class ReferenceReader:
    """Turns a sheet into records. It is read whole, since a row's day can depend on the others."""

    def __init__(
        self,
        sheet: Sheet,
        layouts: Sequence[Layout],
        options: ReadOptions,
        given: Mapping[str, GivenName],
        warn: Warn,
    ) -> None:
        self._sheet, self._layouts, self._options, self._given = sheet, layouts, options, given
        self._tell, self._told = warn, set[str]()
        numeric = (at for layout in layouts for m, at in layout.positions.items() if m in _NUMERIC)
        self._numbers = NumberReader(map(column_key, numeric), options.decimal_comma)
        self._times = TimeReader(options)

    def __iter__(self) -> Iterator[Sourced]:
        whole = self._sheet.whole(_keys(self._layouts))
        if whole is None:
            return
        by_dates: dict[int, list[Layout]] = {}
        for layout in self._layouts:
            by_dates.setdefault(layout.positions["list" if layout.kind == "lists" else "date"], []).append(
                layout
            )
        read = {"daily": self._daily, "events": self._events, "rates": self._rates, "fx": self._fx}
        read["weights"] = self._weights
        for at, layouts in by_dates.items():
            positions = _keys(layouts)
            chunk = Chunk(self._sheet, positions, {key: whole.columns[key] for key in positions}, whole.rows)
            if not len(chunk := data_rows(chunk, column_key(at), self._tell)):
                continue
            if layouts[0].kind == "lists":
                yield from self._lists(chunk, layouts[0])
                continue
            days = self._day_finder(chunk, layouts[0])
            for layout in layouts:
                yield from read[layout.kind](LayoutRows(chunk, layout, self._numbers, days))

    def _warn(self, text: str) -> None:
        """Gives each warning once, since series that stand side by side would all repeat it."""
        if text not in self._told:
            self._told.add(text)
            self._tell(text)

    def _day_finder(self, chunk: Chunk, layout: Layout) -> DayFinder:
        date = column_key(layout.positions["date"])
        stamps = self._times.written(chunk, date)
        if None in stamps.values:
            chunk.fail(stamps.index(None), "the date is empty. Fill it in, or remove the row.")
        next_midnight = layout.vendor.closes_at_next_midnight and normalise(chunk.title(date)) == "snappedat"
        filled = Coded([stamp for stamp in stamps.values if stamp], stamps.codes)
        if "opentime" in layout.names and normalise(chunk.title(date)) == "closetime":
            filled = filled.map(lambda s: s - dt.timedelta(microseconds=1) if s.time() == dt.time() else s)
        ordered = layout.kind == "daily" and "time" in layout.positions
        order = order_in_day(chunk, column_key(layout.positions["time"]), self._options) if ordered else None
        return DayFinder(
            chunk, filled, self._options, self._warn, order, closes_at_next_midnight=next_midnight
        )

    def _daily(self, rows: LayoutRows) -> Iterator[Sourced]:
        assets = self._names(rows, "asset", self._given["asset"])
        if not rows.has("asset"):
            self._refuse_mixed_series(rows, "price", "asset")
        return daily_records(rows, assets, self._options, self._warn)

    def _events(self, rows: LayoutRows) -> Iterator[SourcedRecord]:
        assets = self._names(rows, "asset", self._given["event asset"])
        kinds = rows.texts(
            "kind", lambda text: _KINDS.get(kind := re.sub(r"[\s-]+", "_", text.lower()), kind)
        )
        value, price = (rows.decimals(meaning, "fraction") for meaning in ("value", "price"))
        other, index = ([text or None for text in rows.texts(meaning)] for meaning in ("other", "index"))
        days, times = self._event_times(rows, assets, kinds)
        stated = zip(
            rows.currencies("value"),
            rows.currencies("price"),
            rows.texts("currency", currency_code),
            strict=True,
        )
        currencies = [
            named or of_price or (None if of_value == "%" else of_value)
            for of_value, of_price, named in stated
        ]
        for found in rows.records(Event, days, assets, kinds, value, price, other, index, times):
            yield found._replace(currency=currencies[found.row])

    def _event_times(
        self, rows: LayoutRows, assets: Sequence[str], kinds: Sequence[str]
    ) -> tuple[list[dt.date | None], list[dt.time | None]]:
        """Returns each event's ex-date and time of day. Both are in UTC if the event has a time."""
        days, times = list(rows.days.dates(assets)), list[dt.time | None]([None] * len(rows))
        if not rows.has("time"):
            if any(
                kind in SPLITS and s.time() != dt.time()
                for kind, s in zip(kinds, rows.days.stamps, strict=True)
            ):
                self._warn(
                    f"{self._sheet.name}: a split's time of day is ignored unless it is in a column of its "
                    'own, titled "time".'
                )
            return days, times
        zone = time_zone(zone_of_column(self._sheet.name, rows.title("time"), self._options))
        for row, (day, kind, text) in enumerate(zip(days, kinds, rows.texts("time"), strict=True)):
            if day and kind in SPLITS:
                try:
                    moment = time_of_day(text, day, zone)
                except ValueError as error:
                    rows.chunk.fail(row, f'"{text}" in the column {rows.title("time")} {error}')
                if moment:
                    days[row], times[row] = moment.date(), moment.time()
            elif re.search("[1-9]", text):
                self._warn(
                    f"{self._sheet.name}: only splits have a time of day. Other events' times are ignored."
                )
        return days, times

    def _rates(self, rows: LayoutRows) -> Iterator[SourcedRecord]:
        names = [RATE_SERIES.get(n.upper(), n) for n in self._names(rows, "name", self._given["rate"])]
        rates, title = rows.floats("rate_percent", "as written"), rows.title("rate_percent")
        in_percent = (
            rows.layout.in_percent
            or rows.layout.vendor.all_rates
            or "rate_percent" in rows.layout.mapped
            or re.search("percent|pct", normalise(title))
            or "%" in str(rows.chunk.columns[rows.key("rate_percent")][0])
        )
        if not in_percent and all(abs(rate or 0) < 0.25 for rate in rates):
            rows.chunk.fail(
                0,
                "these rates could be fractions or per cent. Give them in per cent, "
                f'and pass --column "rate_percent={title}" to say so.',
            )
        if not rows.has("name"):
            self._refuse_mixed_series(rows, "rate_percent", "name")
        days, only = _closes(rows, names, rates)
        return rows.records(Rate, days, names, rates, only=only)

    def _fx(self, rows: LayoutRows) -> Iterator[SourcedRecord]:
        if pair := rows.layout.pair:
            base, quote = (Coded.repeated(code, len(rows)) for code in pair)
        else:
            base, quote = (
                rows.texts(m, lambda text: currency_code(require_text(text))) for m in ("base", "quote")
            )
        rates = rows.floats("rate")
        days, only = _closes(rows, [f"{b}/{q}" for b, q in zip(base, quote, strict=True)], rates)
        return rows.records(Fx, days, base, quote, rates, only=only)

    def _weights(self, rows: LayoutRows) -> Iterator[SourcedRecord]:
        """Reads weights as members of the list "weights", unless a column names another list."""
        weights, assets = rows.decimals("weight", "fraction"), rows.texts("asset", require_text)
        if None in weights:
            rows.chunk.fail(weights.index(None), "the weight is empty. Fill it in, or write 0 for none.")
        names = rows.texts("list", require_text) if rows.has("list") else [WEIGHTS_LIST] * len(rows)
        return rows.records(Membership, names, assets, rows.days.dates(assets), [None] * len(rows), weights)

    def _lists(self, chunk: Chunk, layout: Layout) -> Iterator[SourcedRecord]:
        keys = {meaning: column_key(at) for meaning, at in layout.positions.items()}
        start, end = (
            [stamp and stamp.date() for stamp in self._times.written(chunk, keys[meaning])]
            if meaning in keys
            else [None] * len(chunk)
            for meaning in ("from", "to")
        )
        lists, assets = (texts(chunk, keys[meaning], require_text) for meaning in ("list", "asset"))
        for row, values in enumerate(zip(lists, assets, start, end, strict=True)):
            try:
                yield SourcedRecord(Membership(*values), chunk, row)
            except InputError as error:
                chunk.fail(row, error)

    def _names(self, rows: LayoutRows, meaning: str, given: GivenName) -> Coded[str]:
        """Returns each row's asset or rate: from its column, from the header, or as the user gave it."""
        layout = rows.layout
        if rows.has(meaning):
            names = rows.texts(meaning, require_text)
        elif layout.series and (layout.named_for_sure or not given.name):
            if "\ufffd" in layout.series:
                raise InputError(
                    f'{self._sheet.name}: the name "{layout.series}" is not UTF-8. '
                    "Pass the file's code page, as in --encoding cp1252."
                )
            names = Coded.repeated(layout.series, len(rows))
        elif given.name:
            return Coded.repeated(given.name, len(rows))
        else:
            flag, example = ("asset", "BTC") if meaning == "asset" else ("rate", "SOFR")
            raise InputError(
                f"{self._sheet.name} does not say which {flag} it is for. Pass --{flag} {example}, or write "
                f"{example}= before the file's name. If a column names the {flag}, pass --column "
                f"{meaning}=TITLE. Its columns are {listed(filter(None, self._sheet.header.titles))}."
            )
        own = set(names.values)
        if given.overrules and layout is next(each for each in self._layouts if each.kind == layout.kind):
            own |= {each.series for each in self._layouts if each.kind == layout.kind and each.series}
        replaced = given.replaces(own, self._sheet.name, self._tell)
        return Coded.repeated(given.name or "", len(rows)) if replaced else names

    def _refuse_mixed_series(self, rows: LayoutRows, figure: str, name: str) -> None:
        """Refuses a table of several series whose name column is unknown. They would replace each other."""
        layout, titles = rows.layout, self._sheet.header.titles
        unread = [
            titles[at] for at in layout.names.values() if at not in layout.positions.values() and titles[at]
        ]
        if not unread or not rows.has(figure):
            return
        pairs = set(zip(rows.days.moments(), rows.chunk.columns[rows.key(figure)].to_pylist(), strict=True))
        counts = Counter(stamp for stamp, value in pairs if value not in (None, ""))
        if sum(count > 1 for count in counts.values()) * 2 > max(2, len(counts)):
            raise InputError(
                f"{self._sheet.name} has several different rows for most of its dates, so it seems to hold "
                f"more than one series. Name the column that tells them apart with --column {name}=TITLE. "
                f"The columns that are not read are {listed(unread)}."
            )


def _keys(layouts: Sequence[Layout]) -> dict[str, int]:
    return {column_key(at): at for layout in layouts for at in layout.positions.values()}


def _closes(
    rows: LayoutRows, names: list[str], values: list[float | None]
) -> tuple[Sequence[dt.date | None], list[bool]]:
    """Returns each row's day, and whether the row holds that day's last value."""
    only = [value is not None for value in values]
    days = rows.days.closes(names, only)
    for row in days.superseded:
        only[row] = False
    return days.dates, only
