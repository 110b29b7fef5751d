"""Works out what kind of table a sheet is, and which column is which, from its header and the options."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise
from typing import NoReturn

from engine.basics.errors import InputError
from feeds.files.columns import (
    BAR_TITLES,
    DATE_TITLES,
    DATES,
    KIND_NAMES,
    KNOWN_TITLES,
    MEANINGS,
    NEEDED,
    STANDARD_COLUMNS,
    Kind,
    known_positions,
)
from feeds.files.currencies import MONEY
from feeds.files.layouts import Layout, mapped_positions, unit_of
from feeds.files.options import ReadOptions
from feeds.files.sheet import Header, Sheet, listed
from feeds.files.titles import normalise, unit_in
from feeds.files.vendors import NO_VENDOR, RATE_SERIES, Vendor, currency_pair, vendor_of

_INDEX_TITLES = ("", "index", "unnamed0", "level0")  # What pandas calls an index without a name.
_MAJOR_CURRENCIES = {"USD", "EUR", "JPY", "GBP", "CHF", "CAD", "AUD"}
_STANDARD_HEADERS = ("date kind", "date base quote rate", "list asset", "date name ratepercent")
# The meaning of a series' figure in each kind of table.
_FIGURE_MEANING: dict[Kind, str] = {"daily": "price", "rates": "rate_percent", "fx": "rate"}


def layouts_of(sheet: Sheet, options: ReadOptions, *, named: bool = False) -> list[Layout]:
    """Returns the sheet's tables. If it was given as NAME=FILE, `named` is true and `options.asset` NAME."""
    header = sheet.header
    names = [normalise(title) for title in header.titles]
    vendor = vendor_of({*names, *(f"{label}:" for label in header.labels)})
    blocks = _blocks(header, names)
    layouts = []
    for owner, columns in blocks:
        block = _LayoutFinder(sheet, columns, vendor, options, owner, alone=len(blocks) == 1)
        layouts += block.layouts(named)
    if len(layouts) > 1 and any(layout.kind == "trades" for layout in layouts):
        raise InputError(f"{sheet.name} has trades side by side. Put each table in a file of its own.")
    unnamed = [one for one in layouts if not (one.series or one.pair or {"asset", "name"} & {*one.positions})]
    titled = [one.series for one in layouts if one.series and not header.owners]
    if (len(unnamed) > 1 and unnamed[0].kind != "fx") or len(set(titled)) < len(titled):
        raise InputError(f"{sheet.name} has several tables side by side. Put each one's name above it.")
    return layouts


def _blocks(header: Header, names: list[str]) -> list[tuple[str | None, list[int]]]:
    """Splits the columns into tables. Returns each one's series, if the header names it, and its columns."""
    date = next((name for name in names if name in DATE_TITLES), None)
    starts = [at for at, name in enumerate(names) if name == date]
    ends = [*starts[1:], len(names)]
    if len(starts) > 1 and all(any(names[s + 1 : end]) for s, end in zip(starts, ends, strict=True)):
        before = sum(map(bool, names[: starts[0]]))  # Each block may have columns before its dates.
        spans = [
            range(start - before, end - before) for start, end in pairwise([*starts, len(names) + before])
        ]
        if len({sum(bool(names[at]) for at in span) for span in spans}) == 1 or header.owners:
            owners = [header.owners[start] if header.owners else None for start in starts]
            return list(zip(owners, map(list, spans), strict=True))
    owned: dict[str, list[int]] = {}
    for at, owner in enumerate(header.owners):
        owned.setdefault(owner, []).append(at)
    shared = [at for at in owned.pop("", []) if names[at] or at == 0]
    return [(owner, shared + own) for owner, own in owned.items()] or [(None, list(range(len(names))))]


class _LayoutFinder:
    """Works out the layout of the columns that belong together."""

    def __init__(
        self,
        sheet: Sheet,
        columns: list[int],
        vendor: Vendor,
        options: ReadOptions,
        owner: str | None,
        *,
        alone: bool,
    ) -> None:
        self._sheet, self._columns, self._vendor, self._options = sheet, columns, vendor, options
        self._owner, self._alone, self._titles = owner, alone, sheet.header.titles
        self._name = {at: normalise(self._titles[at]) for at in columns}
        self._names = {self._name[at]: at for at in reversed(columns)}
        self._mapped = mapped_positions(sheet.header, columns, options)
        if any(self._names.keys() >= {*titles.split()} for titles in _STANDARD_HEADERS):
            # A mapping that is meant for another file must not take this one's standard columns away.
            standard = {"date", "kind", "value", "rate", "name", "asset"}
            self._mapped = {m: to for m, to in self._mapped.items() if self._name[to[0]] not in standard}

    def layouts(self, named: bool) -> list[Layout]:
        candidates = [self.as_kind(kind) for kind in NEEDED]
        complete = [layout for layout in candidates if not _lacking(layout)]
        most = max((len(layout.mapped) for layout in complete), default=0)
        best = [layout for layout in complete if len(layout.mapped) == most]
        layout = next(
            filter(self._fits, best), best[0] if most > 0 and self._mapping_decides(best[0]) else None
        )
        if not layout or (most < len(self._mapped) and "date" not in self._mapped and self._is_wide()):
            return self._wide(named) if self._is_wide() else self._refuse(candidates)
        self._refuse_trades_without_size(layout, candidates)
        layout = replace(layout, positions=self._choose_among_same_titles(layout))
        if layout.kind == "daily" and "price" in layout.positions and "asset" not in layout.positions:
            return [self._one_series(layout, named, single=self._alone)]
        return [layout]

    def as_kind(self, kind: Kind) -> Layout:
        meanings, options = MEANINGS[kind], self._options
        mapped = {meaning: to for meaning, to in self._mapped.items() if meaning in meanings}
        taken = {at for at, _ in mapped.values()}
        free = {name: at for name, at in self._names.items() if at not in taken} if taken else self._names
        special = {meaning: titles for meaning, titles in self._vendor.columns.items() if meaning in meanings}
        positions = known_positions(meanings, free) | known_positions(special, free)
        if kind == "daily" and normalise(options.price_column or "") in self._names.keys() - {""}:
            positions["price"] = self._names[normalise(options.price_column or "")]
        positions |= {meaning: at for meaning, (at, _) in mapped.items()}
        for meaning, title in options.mapped_columns():
            if not title and meaning not in mapped:
                positions.pop(meaning, None)
        if "worth" in positions and "size" not in mapped:
            positions.pop("size", None)
        when, other = ("time", "date") if kind == "trades" else ("date", "time")
        if when not in positions and other in mapped:
            positions[when] = positions[other]
        sized = self._name.get(positions.get("size", -1)) not in (None, "volume", "vol")
        indexed = kind != "trades" or (sized and "asset" not in self._names)
        if when in meanings and when not in positions and indexed and self._has_index():
            positions[when] = self._columns[0]
        if kind == "daily" and positions.get("time") == positions.get("date"):
            positions.pop("time", None)
        given = {meaning: title for meaning, (_, title) in mapped.items()}
        sure = bool(self._owner) and not self._sheet.header.captioned
        return Layout(kind, positions, self._names, self._vendor, given, self._owner, sure)

    def _has_index(self) -> bool:
        return self._name[self._columns[0]] in _INDEX_TITLES

    def _mapping_decides(self, layout: Layout) -> bool:
        """Says whether --column names a meaning that settles what kind of table this is."""
        return bool(layout.mapped.keys() - {"date", "time", "asset", "price"})

    def _fits(self, layout: Layout) -> bool:
        """Says whether the table can be of this kind. It tells apart the kinds that share column titles."""
        kind, positions, names, options = layout.kind, layout.positions, self._names.keys(), self._options
        title = {meaning: self._name[at] for meaning, at in positions.items()}
        if kind in ("lists", "events", "fx") and {"venue", "price", "size"} <= names:
            return False
        if kind == "lists":
            daily, weights = (known_positions(MEANINGS[other], self._names) for other in ("daily", "weights"))
            of_weights = {"date", "weight"} <= weights.keys() and len(positions) == 2
            return not of_weights and not {"date", "price"} <= daily.keys()
        if kind == "weights":
            return True
        if kind == "fx":
            return "asset" not in names or title["rate"] not in ("price", "close")
        if kind == "events":
            return title["kind"] == "kind" or ("value" in positions and "price" not in positions)
        if kind == "trades":
            timed = title["time"] not in ("date", "datum")
            of_assets = "asset" in names and not (timed or "symbol" in positions or options.symbol)
            if BAR_TITLES & names or "marketcap" in names or of_assets:
                return False
            of_trades = {"id", "received"} & positions.keys() or "side" in names
            return title.get("size") not in ("volume", "vol") or bool(
                of_trades or (timed and ("venue" in positions or options.venue))
            )
        if kind == "daily":  # Among other tickers, a column called SPLIT is a ticker too.
            return bool({"price", "market_cap", "supply"} & positions.keys()) or not self._is_wide()
        # These portals serve every kind of series.
        if self._vendor.columns.keys() & {"name", "rate_percent"}:
            return bool(options.rate or layout.mapped)
        return "name" in positions or title["rate_percent"] != "value" or bool(options.rate)

    def _choose_among_same_titles(self, layout: Layout) -> dict[str, int]:
        """Chooses between columns with the same title, such as Volume (BTC) and Volume (USD)."""
        positions, counts = dict(layout.positions), Counter(self._name.values())
        for meaning, at in layout.positions.items():
            if counts[self._name[at]] == 1 or not self._name[at] or meaning in layout.mapped:
                continue
            rivals = [other for other in self._columns if self._name[other] == self._name[at]]
            codes = {other: unit_in(self._titles[other]).code for other in rivals}
            wanted = [other for other in rivals if self._titles[other] == self._options.price_column]
            if meaning in ("volume", "size"):
                wanted = [other for other in rivals if (codes[other] in MONEY) == (meaning == "volume")]
            if len(wanted := wanted or [other for other in rivals if not codes[other]]) != 1:
                raise InputError(
                    f'{self._sheet.name} has two columns "{self._titles[at]}". Remove or rename one'
                    + (f", or choose with --column {meaning}=TITLE." if any(codes.values()) else ".")
                )
            positions[meaning] = wanted[0]
        return positions

    def _one_series(self, layout: Layout, named: bool, *, single: bool) -> Layout:
        """Takes one series for prices, unless its name, its unit or --rate shows it to be a rate."""
        at, options, series = layout.positions["price"], self._options, layout.series or ""
        pair = currency_pair(series)
        is_rate = (
            self._vendor.all_rates or unit_of(self._sheet, at).code == "%" or series.upper() in RATE_SERIES
        )
        if pair and not named:
            return replace(layout, kind="fx", positions=_positions_as(layout, "fx"), pair=pair, series=None)
        bare = single and not layout.named_for_sure
        if is_rate or (options.rate and (options.rate == series or (bare and not options.asset))):
            sure = layout.named_for_sure or series.upper() in RATE_SERIES
            percent = is_rate or self._name[at] not in KNOWN_TITLES
            positions = _positions_as(layout, "rates")
            return replace(layout, kind="rates", positions=positions, named_for_sure=sure, in_percent=percent)
        return layout

    def _date_of_wide(self) -> int | None:
        if "date" in self._mapped:
            return self._mapped["date"][0]
        date = known_positions({"date": DATES}, self._names).get("date")
        is_ticker = date is not None and self._titles[date].isupper() and len(self._name[date]) <= 3
        if (date is None or is_ticker or self._name[date] in ("t", "ts")) and self._has_index():
            return self._columns[0]
        return date

    def _series_columns(self) -> list[int]:
        date = self._date_of_wide()
        others = [at for at in self._columns if at != date and self._titles[at]]
        return [at for at in others if self._name[at] not in ("timeperiod", "unnamed0")]

    def _is_wide(self) -> bool:
        """Says whether the table is wide: each column beside the dates is a series, titled with its name."""
        if self._date_of_wide() is None or self._owner or (self._sheet.header.guessed and not self._mapped):
            return False
        others = self._series_columns()
        # A short title may be a ticker, and "value" is a common name for a single series.
        known = [
            at for at in others if self._name[at] in KNOWN_TITLES - {"value"} and len(self._name[at]) > 2
        ]
        # LOW, COIN and OPEN count as tickers among other tickers, unless the dates' title is in capitals too.
        if self._names.keys() & {"ticker", "symbol", "asset", "isin"}:
            return False
        tickers = all(self._titles[at].isupper() for at in known) and len(known) * 2 <= len(others)
        date_title = self._titles[self._date_of_wide() or 0]
        return bool(others) and (not known or (tickers and not date_title.isupper()))

    def _wide(self, named: bool) -> list[Layout]:
        date, columns, options = self._date_of_wide() or 0, self._series_columns(), self._options
        titles = [self._titles[at] for at in columns]
        if repeated := [title for title, count in Counter(titles).items() if count > 1]:
            raise InputError(f'{self._sheet.name} has two columns "{repeated[0]}". Remove or rename one.')
        single = self._alone and len(columns) == 1
        codes = [title.upper() for title in titles]
        of_ecb = codes[:2] == ["USD", "JPY"] and "EUR" not in codes
        mapped = {"date": self._mapped["date"][1]} if "date" in self._mapped else {}
        layouts = []
        for at, title in zip(columns, titles, strict=True):
            names = {self._name[date]: date, self._name[at]: at}
            layout = Layout(
                "daily", {"date": date, "price": at}, names, self._vendor, mapped, title, not single
            )
            if of_ecb:
                layout = Layout(
                    "fx", _positions_as(layout, "fx"), names, mapped=mapped, pair=("EUR", title.upper())
                )
            else:
                layout = self._one_series(layout, named, single=single)
            if layout.kind == "daily" and single and options.rate and not named:
                layout = replace(
                    layout, kind="rates", positions=_positions_as(layout, "rates"), in_percent=True
                )
            if layout.kind == "daily" and not (single and options.asset):
                self._check_asset(title, date)
            layouts.append(layout)
        return layouts

    def _check_asset(self, title: str, date: int) -> None:
        where = f'{self._sheet.name}: the column "{title}"'
        if "\ufffd" in title:
            raise InputError(f"{where} is not UTF-8. Pass the file's code page, as in --encoding cp1252.")
        if title in _MAJOR_CURRENCIES:
            raise InputError(
                f"{where} looks like an exchange rate, but does not say against which currency. "
                "Use the columns date,base,quote,rate."
            )
        if self._name[date] == "observationdate" or normalise(title) in ("value", "obsvalue"):
            raise InputError(f"{where} could be prices or interest rates. Pass --asset NAME or --rate NAME.")

    def _refuse_trades_without_size(self, layout: Layout, candidates: list[Layout]) -> None:
        """Refuses trades that lack a size. They would otherwise be read as daily prices."""
        trades = next(candidate for candidate in candidates if candidate.kind == "trades")
        timed = "date" not in trades.positions and "date" not in layout.mapped
        alike = trades.positions.get("price") == layout.positions.get("price") and "asset" not in self._names
        of_markets = {"venue", "symbol"} <= trades.positions.keys() and not self._options.asset
        if layout.kind == "daily" and timed and alike and of_markets and _lacking(trades) == ["size"]:
            raise InputError(
                f"{_missing_column(self._sheet, trades)} If these are daily prices, pass "
                f"--column date={self._titles[layout.positions['date']]}."
            )

    def _refuse(self, candidates: list[Layout]) -> NoReturn:
        if self._sheet.header.missing and not self._mapped:
            raise InputError(
                f"{self._sheet.name} has no header, and its {len(self._columns)} columns match no known "
                "layout. Name them by number, counting from 1, as in --column date=1 --column price=5."
            )
        order = ("daily", "trades", "events", "rates", "fx", "lists", "weights")
        lacking = sorted(filter(_lacking, candidates), key=lambda layout: order.index(layout.kind))
        nearest = max(lacking, key=lambda layout: len(set(layout.positions.values())) - len(_lacking(layout)))
        raise InputError(_missing_column(self._sheet, nearest))


def _missing_column(sheet: Sheet, layout: Layout) -> str:
    """Returns the error that says which columns a table lacks, which it has, and what to do."""
    lacking = _lacking(layout)
    titles = [sheet.header.titles[at] for at in sorted(layout.names.values())]
    lacks = " and no column ".join(lacking)
    whose = f" for {layout.series}" if layout.series else ""
    remedy = " ".join(f"--column {meaning}=TITLE" for meaning in lacking)
    return (
        f"{sheet.name} looks like {KIND_NAMES[layout.kind]}, but has no column {lacks}"
        f"{whose}. Its columns are {listed(filter(None, titles))}. To use one of them, pass {remedy}."
        + (f" {STANDARD_COLUMNS}" if len(layout.positions) < 2 else "")
    )


def why_not_trades(sheet: Sheet, options: ReadOptions) -> str | None:
    """Returns the error for a sheet that would be trades but for one missing column, or else None."""
    block = _LayoutFinder(sheet, list(range(len(sheet.header.titles))), NO_VENDOR, options, None, alone=True)
    layout = block.as_kind("trades")
    timed = layout.positions.get("time") != layout.positions.get("date")
    return _missing_column(sheet, layout) if timed and len(_lacking(layout)) == 1 else None


def _lacking(layout: Layout) -> list[str]:
    choices = (needed.split("|") for needed in NEEDED[layout.kind].split())
    return [choice[0] for choice in choices if not layout.positions.keys() & set(choice)]


def _positions_as(layout: Layout, kind: Kind) -> dict[str, int]:
    """Returns the positions of a price series' two columns, under their meanings in another kind of table."""
    return {"date": layout.positions["date"], _FIGURE_MEANING[kind]: layout.positions["price"]}
