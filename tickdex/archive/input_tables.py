"""Log entries as two tables, `trades` and `inputs`, and back.

Each row of `inputs` says how many rows of `trades` came before it, which restores the order of the log.
How trades fell into batches changes no result, so it is not kept.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from engine.basics.errors import InputError
from engine.data.trades import MAGIC, NO_ID, Names, TradeBatch, unpack
from engine.entries import inputs
from engine.entries.inputs import Entry
from tickdex.archive.manifest import FORMAT
from tickdex.archive.parquet import TIME

_INPUTS = pa.schema(
    [
        ("received", TIME),
        ("trades_before", pa.int64()),
        ("type", pa.string()),
        ("json", pa.string()),
        ("raw", pa.binary()),  # It replaces `json` for an entry that is not a readable input.
    ]
)
_MAGIC = b"TXJ"
_STATED_FORMAT = re.compile(r'\{"format":(\d\d?),')  # How `json` begins, unless the entry has format 1.
_AT_ONCE = 512  # Entries that are unpacked together. With many more, garbage collections set in.


class Trades(NamedTuple):
    """Trades in log order, each with its log time."""

    batch: TradeBatch
    received: NDArray[np.int64]

    def take(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Trades":
        return Trades(self.batch.take(rows), self.received[rows])


Step = Trades | Entry
# An entry as a plain tuple, which the garbage collector stops looking at. Many are held at once.
Logged = tuple[int, bytes]


def join(parts: Sequence[Trades]) -> Trades:
    parts = [Trades(TradeBatch.of([]), np.empty(0, np.int64)), *parts]
    names: dict[str, int] = {}
    text_ids: dict[int, str] = {}
    markets = []
    for batch, _ in parts:
        numbers = [names.setdefault(name, len(names)) for name in batch.markets]
        markets.append(np.array(numbers, np.uint32)[batch.market])
        text_ids |= batch.text_ids
    time, price, size, ids = (
        np.concatenate([getattr(part.batch, name) for part in parts])
        for name in ("time", "price", "size", "id")
    )
    batch = TradeBatch(list(names), np.concatenate(markets), time, price, size, ids, text_ids)
    return Trades(batch, np.concatenate([part.received for part in parts]))


def to_tables(entries: Sequence[Logged], version: int = FORMAT) -> tuple[pa.Table, pa.Table]:
    """Returns the tables `trades` and `inputs` of these entries, in the archive's format `version`."""
    trades, others = _split(entries)
    rows = [(entry.time, before, *_describe(entry.payload, version)) for before, entry in others]
    columns = [[row[at] for row in rows] for at in range(len(_INPUTS))]
    return _trades_table(trades), pa.table(columns, schema=_INPUTS)


def steps_of_entries(entries: Sequence[Logged]) -> Iterator[Step]:
    return _interleave(*_split(entries))


def read_trades(table: pa.Table | None) -> Trades:
    if table is None:
        return Trades(TradeBatch.of([]), np.empty(0, np.int64))
    venue, symbol = (table[name].combine_chunks() for name in ("venue", "symbol"))
    venues, symbols = venue.dictionary.to_pylist(), symbol.dictionary.to_pylist()
    pairs = venue.indices.to_numpy().astype(np.intp) * len(symbols) + symbol.indices.to_numpy()
    present = np.bincount(pairs) > 0
    markets = [
        f"{venues[pair // len(symbols)]} {symbols[pair % len(symbols)]}" for pair in np.flatnonzero(present)
    ]
    # The compiled loop takes writable arrays, and Arrow's are not.
    time, price, size, ids, received = (
        np.require(column.to_numpy(), requirements="W")
        for column in (
            table["time"].cast(pa.int64()),
            table["price"],
            table["size"],
            table["id"].fill_null(NO_ID),
            table["received"].cast(pa.int64()),
        )
    )
    text_ids = {}
    if "text_id" in table.column_names:
        text_ids = dict(zip(ids[ids < NO_ID].tolist(), table["text_id"].drop_null().to_pylist(), strict=True))
    market = (present.cumsum() - 1).astype(np.uint32)[pairs]
    return Trades(TradeBatch(markets, market, time, price, size, ids, text_ids), received)


def read_inputs(table: pa.Table | None) -> list[tuple[int, Entry]]:
    """Returns each entry with the number of trades that came before it."""
    if table is None:
        return []
    columns = table["trades_before"], table["received"].cast(pa.int64()), table["json"], table["raw"]
    rows = zip(*(column.to_pylist() for column in columns), strict=True)
    return [
        (before, Entry(time, raw if text is None else _payload(text))) for before, time, text, raw in rows
    ]


def _payload(text: str) -> bytes:
    if stated := _STATED_FORMAT.match(text):
        return _MAGIC + bytes([int(stated[1])]) + b"{" + text[stated.end() :].encode()
    return _MAGIC + b"\x01" + text.encode()


def _interleave(trades: Trades, others: list[tuple[int, Entry]]) -> Iterator[Step]:
    done = 0
    for before, entry in others:
        if before > done:
            yield trades.take(slice(done, done := before))
        yield entry
    if done < len(trades.received):
        yield trades.take(slice(done, None))


def steps_of_tables(trades: pa.Table | None, others: pa.Table | None) -> list[Step]:
    return list(_interleave(read_trades(trades), read_inputs(others)))


def _split(entries: Sequence[Logged]) -> tuple[Trades, list[tuple[int, Entry]]]:
    parts, others, before = [], [], 0
    for first in range(0, len(entries), _AT_ONCE):
        times, payloads = zip(*entries[first : first + _AT_ONCE], strict=True)
        packed = [at for at, payload in enumerate(payloads) if payload[:3] == MAGIC]
        try:
            batch, counts = _unpack([payloads[at] for at in packed])
        except InputError:
            packed = [at for at in packed if _is_readable(payloads[at])]
            batch, counts = _unpack([payloads[at] for at in packed])
        rows = np.zeros(len(payloads), np.int64)
        rows[packed] = counts
        parts.append(Trades(batch, np.repeat(times, rows)))
        # An empty batch has no row in `trades`, but it moves time.
        for at in np.flatnonzero(rows == 0):
            others.append((before + int(rows[:at].sum()), Entry(times[at], payloads[at])))
        before += len(batch)
    return join(parts), others


def _unpack(payloads: list[bytes]) -> tuple[TradeBatch, NDArray[np.int64]]:
    """Unpacks the batches into one that lists each market once."""
    batch, counts = unpack(payloads)
    lines = Names.of(batch.markets).lines
    offsets = np.append(0, np.flatnonzero(np.frombuffer(lines, np.uint8) == ord("\n")) + 1)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(lines)]
    coded = pa.Array.from_buffers(pa.large_binary(), len(batch.markets), buffers).dictionary_encode()
    batch.markets = Names(b"".join(coded.dictionary.to_pylist()), len(coded.dictionary))
    batch.market = coded.indices.to_numpy().astype(np.uint32)[batch.market]
    if any(name.count(" ") != 1 for name in batch.markets):
        raise InputError("A market is not named by a venue and a symbol.")
    return batch, counts


def _is_readable(payload: bytes) -> bool:
    try:
        _unpack([payload])
    except InputError:
        return False
    return True


def _describe(payload: bytes, version: int) -> tuple[str, str | None, bytes | None]:
    """Returns an entry's cells in the columns `type`, `json` and `raw`."""
    try:
        kind = str(inputs.decode(payload).__struct_config__.tag)
        text = payload[4:].decode()
        if version > 1 and payload[3] != 1:
            text = f'{{"format":{payload[3]},{text[1:]}'
        if _payload(text) == payload:
            return kind, text, None
    except (InputError, UnicodeDecodeError):
        pass
    return "other", None, payload


def _trades_table(trades: Trades) -> pa.Table:
    batch = trades.batch

    def names(part: int) -> pa.Array:
        coded = pa.array(
            [market.split(" ")[part] for market in batch.markets], pa.string()
        ).dictionary_encode()
        return coded.take(pa.array(batch.market))

    hashed = batch.id < NO_ID
    texts = pa.array([batch.text_ids.get(key, str(key)) for key in batch.id[hashed].tolist()], pa.string())
    return pa.table(
        {
            "received": pa.array(trades.received, TIME),
            "time": pa.array(batch.time, TIME),
            "venue": names(0),
            "symbol": names(1),
            "price": batch.price,
            "size": batch.size,
            "id": pa.array(batch.id, mask=batch.id == NO_ID),
            "text_id": texts.take(pa.array(hashed.cumsum() - 1, mask=~hashed)),
        }
    )
