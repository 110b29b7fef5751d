"""Reads daily prices and the columns beside them: market caps, volumes, currencies, dividends and splits."""

import datetime as dt
from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import isnan

import numpy as np
from numpy.typing import NDArray

from engine.basics.errors import InputError
from engine.data.daily_columns import DailyColumns
from engine.data.records import Event
from feeds.files.coded import Coded
from feeds.files.columns import ADJUSTED
from feeds.files.currencies import MONEY, USUAL_MEANING, can_be_same, currency_code
from feeds.files.layout_rows import LayoutRows, Sourced, SourcedDaily
from feeds.files.layouts import Layout
from feeds.files.options import ReadOptions, Warn
from feeds.files.sheet import Sheet
from feeds.files.titles import normalise, parse_unit, unit_in

Amounts = NDArray[np.float64]


def includes_dividends(sheet: Sheet, layout: Layout) -> bool:
    """Says whether the prices are adjusted for dividends, and therefore for splits as well."""
    if layout.kind != "daily" or "price" not in layout.positions:
        return False
    title = normalise(sheet.header.titles[layout.positions["price"]])
    by_vendor = layout.vendor.adjusted_for == "dividends" and "dividend" not in layout.mapped
    return title in ADJUSTED.split() or by_vendor


def unread_columns(sheet: Sheet, layout: Layout) -> dict[str, str]:
    """Returns the meanings that have a column but must not be read, each with the reason."""
    unread = {}
    if includes_dividends(sheet, layout):
        unread = {"dividend": "the prices include them", "split": "the prices include them"}
    elif layout.vendor.adjusted_for:
        unread = {"split": "the prices include them"}
    of_vendor = "open" in layout.names or bool(sheet.header.owners and not sheet.header.captioned)
    if "volume" in layout.positions and of_vendor and "market_cap" not in layout.positions:
        title = sheet.header.titles[layout.positions["volume"]]
        if not unit_in(title).code and normalise(title) not in ("volumeusd", "quotevolume"):
            unread["volume"] = "in such a table it may count shares or coins, not money"
    return {m: why for m, why in unread.items() if m in layout.positions and m not in layout.mapped}


def daily_records(
    rows: LayoutRows, assets: Coded[str], options: ReadOptions, warn: Warn
) -> Iterator[Sourced]:
    sheet, layout = rows.chunk.sheet, rows.layout
    unread, adjusted = unread_columns(sheet, layout), includes_dividends(sheet, layout)
    prices, supplies = rows.amounts("price"), rows.amounts("supply")
    currencies = _currencies(rows, assets, warn)
    caps = _in_money(rows, "market_cap", assets, prices, currencies, warn)
    volumes = (
        np.full(len(rows), np.nan)
        if "volume" in unread
        else _in_money(rows, "volume", assets, prices, currencies, warn)
    )
    amounts = np.stack([prices, caps, supplies, volumes])
    priced = ~np.isnan(prices)
    filled = priced | ((amounts > 0) | (amounts < 0)).any(axis=0)
    days = rows.days.closes(assets, priced if rows.has("price") else filled)
    filled[list(days.superseded)] = False
    amounts[3, list(days.shared)] = np.nan  # A day with several rows has no known volume.
    ordinals = Coded.of(days.dates).map(lambda date: date.toordinal() if date else 0).array(np.int64)
    kept = np.flatnonzero(filled & (ordinals > 0))
    if len(kept):
        columns = _columns(assets, ordinals, amounts, currencies, kept)
        for at in columns.invalid_rows():
            try:
                columns.row(at)
            except InputError as error:
                rows.chunk.fail(kept[at], error)
        yield SourcedDaily(columns, rows.chunk, kept, adjusted)
    if rows.has("dividend") and "dividend" not in unread:
        paid, stated = rows.decimals("dividend"), rows.currencies("dividend")
        for found in rows.records(Event, days.dates, assets, ["dividend"] * len(rows), paid, only=paid):
            yield found._replace(currency=stated[found.row])
    # A column "split" without any digit means something else, such as a split into train and test.
    if "split" not in unread and any(map(str.isdigit, "".join(rows.texts("split").values))):
        terms = rows.decimals("split")
        happened = [bool(value) and value != 1 for value in terms]  # Vendors write 0 or 1 for no split.
        yield from rows.records(Event, days.dates, assets, ["split"] * len(rows), terms, only=happened)
    if rows.has("price"):
        _tell_of_adjustment(rows, adjusted, options, warn)
    if "open" in layout.names and len(set(assets.values)) == 1:
        _tell_of_long_bars(rows, days.dates, warn)


def _columns(
    assets: Coded[str],
    ordinals: NDArray[np.int64],
    amounts: Amounts,
    currencies: Coded[str | None],
    kept: NDArray[np.intp],
) -> DailyColumns:
    """Returns the `kept` rows. An asset that has none of them is not listed."""
    codes = assets.codes[kept]
    names = sorted({assets.values[code] for code in np.flatnonzero(np.bincount(codes)).tolist()})
    numbers = {name: number for number, name in enumerate(names)}
    asset = assets.map(lambda name: numbers.get(name, -1)).array(np.intp)
    currency = currencies.array(object) if any(currencies.values) else None
    columns = DailyColumns(names, asset, ordinals, amounts, currency)
    return columns if len(kept) == len(columns) else columns.take(kept)


def _currencies(rows: LayoutRows, assets: Sequence[str], warn: Warn) -> Coded[str | None]:
    """Returns each row's currency, from the currency column, the price's title and the signs in its cells."""
    titled, units = rows.unit("price").code, rows.chunk.sheet.header.units
    if units and rows.has("price") and parse_unit(unit := units[rows.layout.positions["price"]]) is None:
        raise InputError(
            f'{rows.chunk.sheet.name}: the unit "{unit[:60]}" of {rows.title("price")} is not a currency. '
            "Write it like USD, or remove that row."
        )
    signs = rows.numbers.signs(rows.chunk, rows.key("price"))
    named = rows.texts("currency", currency_code)
    if titled in MONEY and (other := next((c for c in named.values if c and not can_be_same(c, titled)), "")):
        rows.chunk.fail(
            named.index(other),
            f'the column "{rows.title("price")}" is in {titled}, but the column "{rows.title("currency")}" '
            f'says {other}. Correct one of them, or leave the second out with --column "currency=".',
        )
    if not signs and titled not in USUAL_MEANING:
        return named.map(lambda code: code or titled)
    signs = signs or [None] * len(rows)
    by_asset: dict[str, set[str]] = {}
    for asset, sign in zip(assets, signs, strict=True):
        if sign:
            by_asset.setdefault(asset, set()).add(sign)
    currencies = []
    for row, (asset, code, sign) in enumerate(zip(assets, named, signs, strict=True)):
        stated, own = code or titled, by_asset.get(asset, set())
        if sign and stated and not can_be_same(sign, stated):
            rows.chunk.fail(
                row,
                f"the price is marked as {sign}, but its currency is given as {stated}. Correct one of them.",
            )
        sign = sign or (next(iter(own)) if len(own) == 1 else None)  # Some sheets mark only their first row.
        currencies.append(stated if stated and (stated not in USUAL_MEANING or not sign) else sign)
    for sign in USUAL_MEANING.keys() & set(currencies):
        warn(
            f'{rows.chunk.sheet.name}: "{sign}" is taken as {USUAL_MEANING[sign]}, though other currencies '
            f'use it too. To state the currency, title the prices like "Price ({USUAL_MEANING[sign]})".'
        )
    return Coded.of([USUAL_MEANING.get(code or "", code) for code in currencies])


def _in_money(
    rows: LayoutRows,
    meaning: str,
    assets: Sequence[str],
    prices: Amounts,
    currencies: Sequence[str | None],
    warn: Warn,
) -> Amounts:
    """Returns the market caps or the volumes, in the currency of the prices."""
    amounts = rows.amounts(meaning)
    units = rows.currencies(meaning)
    if not any(units.values):
        return amounts
    for row, (amount, unit, price, currency) in enumerate(
        zip(amounts.tolist(), units, prices.tolist(), currencies, strict=True)
    ):
        if isnan(amount) or not unit or (can_be_same(unit, currency) if currency else unit in MONEY):
            continue
        if meaning == "volume" and unit in ("coins", assets[row].upper().partition("-")[0]):
            amounts[row] = amount * price
            continue
        problem = f'"{rows.title(meaning)}" is in {unit}, which is not the currency of the prices'
        if meaning == "market_cap":  # Market caps set weights, so one cannot just be dropped.
            rows.chunk.fail(row, f'{problem}. Convert it, or leave it out with --column "market_cap=".')
        warn(f"{rows.chunk.sheet.name}: {problem}, so it is not read.")
        amounts[row] = np.nan
    return amounts


def _tell_of_adjustment(rows: LayoutRows, adjusted: bool, options: ReadOptions, warn: Warn) -> None:
    sheet, names, used = rows.chunk.sheet, rows.layout.names, rows.title("price")
    other = next((sheet.header.titles[names[title]] for title in ADJUSTED.split() if title in names), None)
    if "capitalgains" in names and not adjusted:
        warn(
            f"{sheet.name}: the column of capital gains is not read. To count them, give them as events "
            "of the kind dividend."
        )
    if adjusted and not other:
        warn(
            f"{sheet.name}: {used} includes dividends and splits, as yfinance gives it by default, so an "
            "index on it is a gross total return. For prices without dividends, download with "
            "auto_adjust=False."
        )
    if options.price_column or "price" in rows.layout.mapped or not other:
        return
    if adjusted:
        warn(f"{sheet.name} has only {used}, which includes dividends and splits. Give no events for it.")
    elif not rows.has("asset") and not rows.has("dividend"):
        warn(
            f"{sheet.name}: {used} is used, which leaves dividends out. "
            f'To include them, pass --price-column "{other}".'
        )


def _tell_of_long_bars(rows: LayoutRows, dates: Sequence[dt.date | None], warn: Warn) -> None:
    days = sorted({day for day in dates if day})
    monthly = all(day.day == 1 for day in days)
    weekly = all(day.weekday() == 0 for day in days) and all((b - a).days == 7 for a, b in pairwise(days))
    if len(days) >= 3 and (monthly or weekly):
        period = "month" if monthly else "week"
        warn(
            f"{rows.chunk.sheet.name}: each row is dated on the first day of a {period}. If the rows are "
            f"{period}ly bars, each close is read too early. Download daily bars instead."
        )
