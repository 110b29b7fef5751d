"""Reads a sheet of trades into batches, in the order of its rows."""

import contextlib
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from engine.basics.errors import InputError
from engine.data.trades import NO_ID, TradeBatch, id_key, market_name
from feeds.files import cells
from feeds.files.currencies import can_be_same
from feeds.files.given_names import GivenName
from feeds.files.layouts import Layout
from feeds.files.numbers import MISSING, NumberReader
from feeds.files.options import ReadOptions, Warn
from feeds.files.sheet import Chunk, Sheet, distinct, is_text, listed
from feeds.files.symbols import coin_name, symbol_name, venue_name
from feeds.files.times import NO_TIME, TimeReader, join_date_and_time, zone_of_column
from feeds.files.titles import unit_in
from feeds.files.vendors import counts_contracts

TimedBatch = tuple[TradeBatch, NDArray[np.int64]]  # A batch, and the log time of each of its trades.

_EITHER = ("size or worth", "worth or size")
_SIZE_REMEDY = (
    "Name a column of coins with --column size=TITLE, or one of money or one-dollar contracts with "
    "--column worth=TITLE."
)


class TradeReader:
    """Turns a sheet into batches with their log times.

    A trade without a valid price or size is passed on, so that the calculator counts it as left out.
    """

    def __init__(
        self, sheet: Sheet, layout: Layout, options: ReadOptions, given: Mapping[str, GivenName], warn: Warn
    ) -> None:
        self._sheet, self._layout, self._given, self._warn = sheet, layout, given, warn
        self._positions = columns_of_trades(layout)
        zone = zone_of_column(sheet.name, sheet.header.titles[layout.positions["time"]], options)
        self._times = TimeReader(replace(options, zone=zone))
        self._numbers = NumberReader(("price", "size", "worth", *_EITHER), options.decimal_comma)
        self._warned: set[str] = set()

    def __iter__(self) -> Iterator[TimedBatch]:
        role_of_id, untimed = None, 0
        for chunk in self._sheet.chunks(self._positions):
            chunk = cells.data_rows(chunk, "time", self._warn)
            if (only := self._layout.vendor.only_rows) and "action" in chunk.columns:
                actions, codes = distinct(chunk.columns["action"])
                chunk = chunk.keep(np.array([action == only[1] for action in actions], bool)[codes])
            if not len(chunk):
                continue
            _join_date_and_time(chunk)
            time = self._times.instants(chunk, "time")
            now = self._times.instants(chunk, "received") if "received" in chunk.columns else time
            if (time == NO_TIME).any() or (now == NO_TIME).any():
                self._warn_once(chunk, time == NO_TIME, "a trade without a time is left out.")
                untimed += int((time == NO_TIME).sum())
                timed, now = time != NO_TIME, np.where(now == NO_TIME, time, now)
                chunk, time, now = chunk.keep(timed), time[timed], now[timed]
                if not len(chunk):
                    continue
            if "id" in chunk.columns and (role_of_id := role_of_id or _role_of_id(chunk)) == "venue":
                chunk.columns["venue"] = chunk.columns.pop("id")
                chunk.positions = {**self._positions, "venue": self._positions["id"]}
            yield self._batch(chunk, time), now
        if untimed > 1:
            self._warn(f"{self._sheet.name}: {untimed:,} trades in all have no time.")

    def _batch(self, chunk: Chunk, time: NDArray[np.int64]) -> TradeBatch:
        price = self._floats(chunk, "price")
        if self._layout.vendor.price_power:
            price = self._numbers.unless_fixed_point(price, self._layout.vendor.price_power)
        markets, market = self._markets(chunk)
        pairs = [name.partition(" ")[2].split("-") for name in markets]
        self._check_currency(chunk, pairs, market)
        with np.errstate(divide="ignore", invalid="ignore"):
            size = self._sizes(chunk, price, pairs, market)
        self._warn_once(
            chunk, ~((price > 0) & (size > 0)), "a trade whose price or size is not above 0 will be ignored."
        )
        return TradeBatch(markets, market, time, price, size, *_ids(chunk))

    def _floats(self, chunk: Chunk, name: str) -> NDArray[np.float64]:
        numbers, power = self._numbers.floats(chunk, name, words=True), unit_in(chunk.title(name)).power
        return numbers * 10**power if power else numbers

    def _check_currency(self, chunk: Chunk, pairs: list[list[str]], market: NDArray[np.uint32]) -> None:
        titled = unit_in(chunk.title("price")).code
        stated: set[tuple[str | None, int]] = (
            {(titled, number) for number in range(len(pairs))} if titled else set()
        )
        if signs := self._numbers.signs(chunk, "price"):
            stated |= set(zip(signs, market.tolist(), strict=True))
        for currency, number in stated:
            if currency and not _is_quote(currency, pairs[number][1]):
                rows = (market == number) & (np.array(signs) == currency if currency != titled else True)
                chunk.fail(
                    int(rows.argmax()),
                    f"the price is in {currency}, but the market is {'-'.join(pairs[number])}. "
                    "Correct the currency or the symbol.",
                )

    def _sizes(
        self, chunk: Chunk, price: NDArray[np.float64], pairs: list[list[str]], market: NDArray[np.uint32]
    ) -> NDArray[np.float64]:
        """Returns the sizes in coins or shares, whatever unit the file uses."""
        if _EITHER[0] in chunk.columns:
            # Of the two columns, the size is the one that gives the other when multiplied by the price.
            one, other = (self._floats(chunk, name) for name in _EITHER)
            return np.where(
                np.abs(np.log(one * price / other)) > np.abs(np.log(other * price / one)), other, one
            )
        if "size" not in chunk.columns:
            return self._floats(chunk, "worth") / price
        size, unit = self._floats(chunk, "size"), unit_in(chunk.title("size")).code
        if signs := self._numbers.signs(chunk, "size"):
            unit = next(filter(None, signs), unit)
        if unit in (None, "coins") or "size" in self._layout.mapped:
            return size
        in_money = []
        for number, (base, quote, *_) in enumerate(pairs):
            in_money.append(_is_quote(unit, quote))
            if not in_money[-1] and coin_name(unit) != base:
                problem = f'"{chunk.title("size")}" counts {unit}, which is neither {base} nor {quote}.'
                chunk.fail(int(np.argmax(market == number)), f"{problem} {_SIZE_REMEDY}")
        return np.where(np.array(in_money)[market], size / price, size)

    def _markets(self, chunk: Chunk) -> tuple[list[str], NDArray[np.uint32]]:
        venues, own_venues, venue = self._names(chunk, "venue", venue_name)
        symbols, written, symbol = self._names(chunk, "symbol", symbol_name)
        pairs = pa.array(venue.astype(np.int64) * len(symbols) + symbol).dictionary_encode()
        found = [divmod(pair, len(symbols)) for pair in pairs.dictionary.to_pylist()]
        market = pairs.indices.to_numpy().view(np.uint32)
        layout = self._layout
        settled = "size" in layout.mapped or "size" in layout.vendor.columns or "size" not in chunk.columns
        if not settled and not unit_in(chunk.title("size")).code:
            for number, (v, s) in enumerate(found):
                if counts_contracts(own_venues[v].lower(), written[s].upper()):
                    problem = f"the size of {written[s]} on {own_venues[v]} counts contracts, not coins."
                    chunk.fail(int(np.argmax(market == number)), f"{problem} {_SIZE_REMEDY}")
        return [market_name(venues[v], symbols[s]) for v, s in found], market

    def _names(
        self, chunk: Chunk, meaning: str, clean: Callable[[str], str]
    ) -> tuple[list[str], list[str], NDArray[np.int32]]:
        """Returns the venues or symbols in the log's form and as written, and each row's position in both."""
        given, name = self._given[meaning], ""
        if given.name:
            try:
                name = clean(given.name)
            except ValueError as error:
                raise InputError(f'{given.written}: "{given.name}" {error}') from None
        if meaning not in chunk.columns:
            if not given.name:
                example = "kraken" if meaning == "venue" else "BTC-USD"
                raise InputError(
                    f"{self._sheet.name} has no column {meaning}. Pass it, as in --{meaning} {example}, "
                    f"or name the column with --column {meaning}=TITLE. "
                    f"Its columns are {listed(self._sheet.header.titles)}."
                )
            return [name], [given.name], np.zeros(len(chunk), np.int32)
        encoded = written, codes = distinct(chunk.columns[meaning])
        try:
            names, readable = cells.cleaned(chunk, meaning, encoded, clean), True
        except InputError:
            if not name or len(set(written)) > 1:
                raise
            names, readable = written, False  # For example a share's ticker, which has no quote currency.
        if given.replaces(names, self._sheet.name, self._warn, name) or not readable:
            if readable:
                self._warn_once(chunk, codes >= 0, f"{names[0]} is read as {name}, as {given.written} says.")
            names = [name] * len(names)
        return names, written, codes

    def _warn_once(self, chunk: Chunk, rows: NDArray[np.bool_], problem: str) -> None:
        if problem not in self._warned and rows.any():
            self._warned.add(problem)
            self._warn(f"{chunk.where(int(rows.argmax()))}: {problem}")


def columns_of_trades(layout: Layout) -> dict[str, int]:
    """Returns the layout's positions, with those of any further columns that its vendor needs."""
    positions, vendor = dict(layout.positions), layout.vendor
    if vendor.size_or_worth and not {"size", "worth"} & layout.mapped.keys():
        del positions["size"]
        positions |= {
            name: layout.names[title] for name, title in zip(_EITHER, vendor.size_or_worth, strict=True)
        }
    if vendor.only_rows and vendor.only_rows[0] in layout.names:
        positions["action"] = layout.names[vendor.only_rows[0]]
    return positions


def _is_quote(currency: str, quote: str) -> bool:
    """Says whether a currency can be a market's quote. Exports often write USD for a dollar stablecoin."""
    return can_be_same("$" if currency == "USD" and "USD" in quote else coin_name(currency), quote)


def _join_date_and_time(chunk: Chunk) -> None:
    if chunk.positions.get("date") in (None, chunk.positions["time"]):
        return
    clock = chunk.columns["time"]
    if re.fullmatch(r"\d{1,6}", str(clock[0].as_py())):  # It would be read as a spreadsheet's day number.
        chunk.fail(0, f'"{clock[0].as_py()}" is not a time of day. Write it like 09:30:00.')
    if (joined := join_date_and_time(chunk.columns["date"], clock)) is not None:
        chunk.columns["time"] = joined


def _role_of_id(chunk: Chunk) -> str:
    """Says whether the column "id" holds venues. Read as ids, they would make most trades duplicates."""
    values = distinct(chunk.columns["id"][:1000])[0]
    named = len(chunk) > len(values) and all(v.isalpha() and v.lower() not in MISSING for v in values)
    return "venue" if named and "venue" not in chunk.columns else "id"


def _ids(chunk: Chunk) -> tuple[NDArray[np.int64], dict[int, str]]:
    if (column := chunk.columns.get("id")) is None:
        return np.full(len(chunk), NO_ID), {}
    if (text := chunk.columns.get("text_id")) is not None and text.null_count < len(text):
        # In the archive, the `id` of such a row is only a hash of its text.
        text = text.cast(pa.string()).fill_null("")
        column = chunk.columns["id"] = pc.if_else(pc.equal(text, ""), column.cast(pa.string()), text)
    if not column.null_count and (pa.types.is_integer(column.type) or (is_text(column) and _digits(column))):
        with contextlib.suppress(pa.ArrowInvalid):
            if (ids := column.cast(pa.int64()).to_numpy()).min() >= 0:
                return ids, {}
    if pa.types.is_floating(column.type):  # pandas turns integers into floats if any is missing.
        whole = pa.array(column.to_numpy(zero_copy_only=False), from_pandas=True)
        if (pc.max(whole).as_py() or 0) < 2**53:
            chunk.columns["id"] = whole.cast(pa.int64())
    texts, codes = cells.names(chunk, "id", _id_text)
    keys = [id_key(text) for text in texts]
    return np.array(keys, np.int64)[codes], {
        k: text for k, text in zip(keys, texts, strict=True) if k < NO_ID
    }


def _digits(column: pa.Array) -> bool:
    return bool(pc.all(pc.ascii_is_decimal(column)).as_py())


def _id_text(text: str) -> str:
    if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", text):
        raise ValueError(
            "has been rounded, so trades would share ids. Export it again, or remove the column."
        )
    return "" if text.lower() in MISSING else re.sub(r"^(\d+)\.0$", r"\1", text)
