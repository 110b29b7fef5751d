"""Log entries as two tables, `trades` and `inputs`, and back.

Each row of `inputs` says how many rows of `trades` came before it, which restores the order of the log.
How trades fell into batches changes no result, so it is not kept.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from engine import inputs
from engine.errors import InputError
from engine.inputs import Entry
from engine.trades import MAGIC, NO_ID, TradeBatch, unpack
from tickdex.archive.parquet import TIME

_INPUTS = pa.schema(
    [
        ("received", TIME),
        ("trades_before", pa.int64()),
        ("type", pa.string()),
        ("json", pa.string()),
        ("raw", pa.binary()),  # Instead of `json`, for an entry that is not a readable input.
    ]
)
_PREFIX = b"TXJ\x01"


class Trades(NamedTuple):
    """Trades in log order, each with its log time."""

    batch: TradeBatch
    received: NDArray[np.int64]

    def take(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Trades":
        return Trades(self.batch.take(rows), self.received[rows])


Step = Trades | Entry


def to_tables(entries: Sequence[Entry]) -> tuple[pa.Table, pa.Table]:
    trades, others = _split(entries)
    rows = [(entry.time, before, *_describe(entry.payload)) for before, entry in others]
    columns = [[row[at] for row in rows] for at in range(len(_INPUTS))]
    return _trades_table(trades), pa.table(columns, schema=_INPUTS)


def steps_of_entries(entries: Sequence[Entry]) -> Iterator[Step]:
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
    """Each entry, after the number of trades before it."""
    if table is None:
        return []
    columns = table["trades_before"], table["received"].cast(pa.int64()), table["json"], table["raw"]
    return [
        (before, Entry(time, raw if text is None else _PREFIX + text.encode()))
        for before, time, text, raw in zip(*(column.to_pylist() for column in columns), strict=True)
    ]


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


def _split(entries: Sequence[Entry]) -> tuple[Trades, list[tuple[int, Entry]]]:
    packed = np.array([payload[:3] == MAGIC for _, payload in entries], bool)
    try:
        batch, counts = _unpack([entries[at].payload for at in np.flatnonzero(packed).tolist()])
    except InputError:
        packed = np.array([_is_readable(payload) for _, payload in entries], bool)
        batch, counts = _unpack([entries[at].payload for at in np.flatnonzero(packed).tolist()])
    rows = np.zeros(len(entries), np.int64)
    rows[packed] = counts
    before, times = rows.cumsum(), np.array([time for time, _ in entries], np.int64)
    # An empty batch has no row in `trades`, but it moves time.
    others = [(int(before[at]), entries[at]) for at in np.flatnonzero(rows == 0)]
    return Trades(batch, times.repeat(rows)), others


def _unpack(payloads: list[bytes]) -> tuple[TradeBatch, NDArray[np.int64]]:
    batch, counts = unpack(payloads)
    names = {name: at for at, name in enumerate(dict.fromkeys(batch.markets))}
    if any(name.count(" ") != 1 for name in names):
        raise InputError("A market is not named by a venue and a symbol.")
    batch.market = np.array([names[name] for name in batch.markets], np.uint32)[batch.market]
    batch.markets = list(names)
    return batch, counts


def _is_readable(payload: bytes) -> bool:
    try:
        _unpack([payload])
    except InputError:
        return False
    return payload[:3] == MAGIC


def _describe(payload: bytes) -> tuple[str, str | None, bytes | None]:
    try:
        kind = type(inputs.decode(payload)).__name__.lower()
        if payload.startswith(_PREFIX):
            return kind, payload[len(_PREFIX) :].decode(), None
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
