"""Trades as columns, and their packed form in the log.

A packed batch, format 1, little-endian:

    "TXB" 0x01 | rows u32 | length of names u32 | names | market u32[] | time i64[] | price f64[] |
    size f64[] | id i64[] | JSON {key: text} for ids that are not numbers, if there are any

`names` is one line "venue symbol" for each market, and the market column counts those lines from 0.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from hashlib import blake2b
from itertools import repeat
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from engine.basics.errors import InputError
from engine.basics.formats import check_format

NO_ID = -1
MAGIC = b"TXB"
FORMAT = 1
_HEADER = struct.Struct("<3sBII")


class Trade(NamedTuple):
    """One trade, for code that need not be fast. `symbol` is BASE-QUOTE, and `time` is the venue's."""

    time: int
    venue: str
    symbol: str
    price: float
    size: float
    id: int | str | None = None


def market_name(venue: str, symbol: str) -> str:
    name = f"{venue} {symbol}"
    if name.split() != [venue, symbol]:
        raise InputError(
            f"Venue {venue!r} and symbol {symbol!r} must each be one word, as in kraken BTC-USD."
        )
    return name


def id_key(trade_id: int | str | None) -> int:
    """Returns a trade's id as 64 bits. A number stays as it is, and text is hashed to below `NO_ID`."""
    if trade_id is None or trade_id == "":
        return NO_ID
    text = str(trade_id)
    if text.isascii() and text.isdigit() and len(text) < 20 and int(text) < 2**63:
        return int(text)
    return -2 - (int.from_bytes(blake2b(text.encode(), digest_size=8).digest(), "little") >> 2)


class Names(Sequence[str]):
    """Market names in their packed form, one on each line. The calculator reads them without splitting."""

    def __init__(self, lines: bytes, count: int) -> None:
        self.lines, self._count = lines, count

    @classmethod
    def of(cls, names: Sequence[str]) -> "Names":
        if isinstance(names, Names):
            return names
        lines = "".join([name + "\n" for name in names]).encode()
        if lines.count(b"\n") != len(names):
            raise InputError("A venue or symbol has a line break in it.")
        return cls(lines, len(names))

    @cached_property
    def _split(self) -> list[str]:
        return self.lines.decode(errors="replace").split("\n")[:-1]

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        return iter(self._split)

    def __getitem__(self, at: Any) -> Any:
        return self._split[at]


@dataclass(slots=True)
class TradeBatch:
    """Trades in log order. `market` indexes `markets`, whose items come from `market_name`."""

    markets: Sequence[str]
    market: NDArray[np.uint32]
    time: NDArray[np.int64]
    price: NDArray[np.float64]
    size: NDArray[np.float64]
    id: NDArray[np.int64]
    text_ids: dict[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.market)

    @classmethod
    def of(cls, trades: Iterable[Trade]) -> "TradeBatch":
        rows = list(trades)
        names: dict[str, int] = {}
        market = [names.setdefault(market_name(row.venue, row.symbol), len(names)) for row in rows]
        keys = [id_key(row.id) for row in rows]
        return cls(
            list(names),
            np.array(market, np.uint32),
            np.array([row.time for row in rows], np.int64),
            np.array([row.price for row in rows], np.float64),
            np.array([row.size for row in rows], np.float64),
            np.array(keys, np.int64),
            {key: str(row.id) for key, row in zip(keys, rows, strict=True) if key < NO_ID},
        )

    def rows(self) -> list[Trade]:
        columns = (self.market, self.time, self.price, self.size, self.id)
        trades = []
        for market, time, price, size, key in zip(*(column.tolist() for column in columns), strict=True):
            venue, symbol = self.markets[market].split(" ")
            trade_id = None if key == NO_ID else self.text_ids.get(key, key)
            trades.append(Trade(time, venue, symbol, price, size, trade_id))
        return trades

    def take(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "TradeBatch":
        columns = (self.market[rows], self.time[rows], self.price[rows], self.size[rows], self.id[rows])
        return TradeBatch(self.markets, *columns, self.text_ids)

    def pack(self) -> bytes:
        names = Names.of(self.markets).lines
        return b"".join(
            (
                _HEADER.pack(MAGIC, FORMAT, len(self), len(names)),
                names,
                self.market.astype("<u4", copy=False).tobytes(),
                self.time.astype("<i8", copy=False).tobytes(),
                self.price.astype("<f8", copy=False).tobytes(),
                self.size.astype("<f8", copy=False).tobytes(),
                self.id.astype("<i8", copy=False).tobytes(),
                msgspec.json.encode(self.text_ids) if self.text_ids else b"",
            )
        )


def unpack(payloads: Sequence[bytes]) -> tuple[TradeBatch, NDArray[np.int64]]:
    """Joins packed batches into one, whose `markets` may repeat a name. Also returns each one's rows."""
    try:
        layouts = [_layout(payload[: _HEADER.size]) for payload in payloads]
        parts = zip(*map(struct.Struct.unpack_from, layouts, payloads), strict=True)
        names, market, time, price, size, key = parts if payloads else [()] * 6
        text_ids: dict[int, str] = {}
        for layout, payload in zip(layouts, payloads, strict=True):
            if len(payload) > layout.size:
                text_ids |= msgspec.json.decode(payload[layout.size :], type=dict[int, str])
    except struct.error:
        raise InputError("A trade batch is damaged: it is cut short.") from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"A trade batch is damaged: {error}") from None
    if not all(map(bytes.endswith, filter(None, names), repeat(b"\n"))):
        raise InputError("A trade batch is damaged: its list of markets is cut short.")
    counts = np.fromiter(map(len, market), np.int64, len(market)) // 4
    widths = np.fromiter(map(bytes.count, names, repeat(b"\n")), np.uint32, len(names))
    local = _column(market, "<u4")
    if (local >= widths.repeat(counts)).any():
        raise InputError("A trade batch is damaged: a row names a market that the batch does not list.")
    local += (widths.cumsum(dtype=np.uint32) - widths).repeat(counts)
    columns = _column(time, "<i8"), _column(price, "<f8"), _column(size, "<f8"), _column(key, "<i8")
    return TradeBatch(Names(b"".join(names), int(widths.sum())), local, *columns, text_ids), counts


@lru_cache(maxsize=4096)
def _layout(header: bytes) -> struct.Struct:
    """Returns what cuts a batch with this header into its names and its five columns, in one call."""
    _, version, rows, names = _HEADER.unpack(header)
    check_format("A trade batch", version, FORMAT)
    return struct.Struct(f"<{_HEADER.size}x{names}s{4 * rows}s" + f"{8 * rows}s" * 4)


def _column(parts: Sequence[bytes], dtype: str) -> NDArray[Any]:
    return np.frombuffer(bytearray().join(parts), dtype)
