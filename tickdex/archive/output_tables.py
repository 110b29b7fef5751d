"""Published messages as one table for each type, and back.

Lists and mappings are JSON text, exactly as on the wire. Doubts are in a table of their own, `flags`.
"""

import datetime as dt
from collections.abc import Sequence
from functools import cache
from typing import Any, Literal, get_args, get_origin

import msgspec
import pyarrow as pa

from engine.basics.times import to_datetime
from engine.messages.outputs import Close, Composition, Correction, Defined, Notice, Output, Prices, Value
from tickdex.archive.parquet import TIME

TABLES: dict[type[Output], str] = {
    Value: "values",
    Prices: "prices",
    Close: "closes",
    Composition: "compositions",
    Correction: "corrections",
    Notice: "notices",
    Defined: "definitions",
}
TYPES = {table: kind for kind, table in TABLES.items()}
# These never change: pandas and Polars read a folder properly only if all its files have the same columns.
# A new field of a message therefore needs a new table.
COLUMNS = {
    table: (*own.split(), "seq", "simulated", "delayed")
    for table, own in {
        "values": "index time level status warming",
        "prices": "index time prices vwaps stale next_close indicative_close",
        "closes": "index time date level status warming",
        "compositions": "index time date kind components divisor adjustment overlay next_review "
        "next_rebalance",
        "corrections": "index time of level status previous who why revision date compositions",
        "notices": "time kind text index",
        "definitions": "index time definition",
    }.items()
}
_SCALARS = {str: pa.string(), int: pa.int64(), bool: pa.bool_(), dt.datetime: TIME, dt.date: pa.date32()}


@cache
def _fields(table: str) -> list[tuple[str, Any, pa.DataType | None]]:
    """Returns each column's name, the type of its field, and its Arrow type, which is None for JSON."""

    def scalar(kind: Any) -> pa.DataType | None:
        if get_origin(kind) is Literal:
            return pa.string()
        return _SCALARS.get(get_args(kind)[0] if type(None) in get_args(kind) else kind)

    kinds = {field.name: field.type for field in msgspec.structs.fields(TYPES[table])}
    return [(name, kinds[name], scalar(kinds[name])) for name in COLUMNS[table]]


def to_table(table: str, messages: Sequence[Output]) -> pa.Table:
    columns = {}
    for name, _, scalar in _fields(table):
        cells = [getattr(message, name) for message in messages]
        if scalar is None:
            cells, scalar = [msgspec.json.encode(cell).decode() for cell in cells], pa.string()
        columns[name] = pa.array(cells, scalar)
    return pa.table(columns)


def to_messages(table: str, rows: pa.Table) -> list[Output]:
    """Returns the rows as messages, but without their doubts, which `flag_table.restore` adds."""
    columns = {}
    for name, kind, scalar in _fields(table):
        if scalar is None:
            columns[name] = list(map(msgspec.json.Decoder(kind).decode, rows[name].to_pylist()))
        elif scalar == TIME:
            times = rows[name].cast(pa.int64()).to_pylist()
            columns[name] = [None if time is None else to_datetime(time) for time in times]
        else:
            columns[name] = rows[name].to_pylist()
    make = TYPES[table]
    return [make(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]
