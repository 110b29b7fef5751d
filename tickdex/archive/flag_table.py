"""The doubts of values, closes and corrections as the table `flags`, and back.

A file of messages that has any doubts has a file of the same name in `flags/`, and says so in its metadata.
"""

from collections.abc import Sequence

import pyarrow as pa

from engine.data.doubts import Doubt, flags_of
from engine.messages.outputs import Close, Correction, Level, Output, Value
from tickdex.archive.parquet import TIME

TABLE = "flags"
SCHEMA = pa.schema(
    [
        ("seq", pa.int64()),
        ("time", TIME),
        ("date", pa.date32()),
        ("index", pa.string()),
        ("of", pa.string()),
        ("flag", pa.string()),
        ("asset", pa.string()),
        ("reason", pa.string()),
        ("minor", pa.bool_()),
    ]
)
_OF_DOUBT = ("flag", "asset", "reason", "minor")
_HAS_FLAGS = b"tickdex.flags"


def name_for(messages_file: str) -> str:
    return f"{TABLE}/{messages_file.partition('/')[2]}"


def marked(messages: pa.Table) -> pa.Table:
    """Marks a table of messages as having flags, so that a reader knows it without the manifest."""
    return messages.replace_schema_metadata({_HAS_FLAGS: b"1"})


def is_marked(messages: pa.Table) -> bool:
    return _HAS_FLAGS in (messages.schema.metadata or {})


def to_table(messages: Sequence[Output]) -> pa.Table:
    """Returns one row for each doubt, in the order of the messages and of their doubts."""
    rows = []
    for message in messages:
        if isinstance(message, Value | Close | Correction) and message.doubts:
            date = None if isinstance(message, Value) else message.date
            of = message.of if isinstance(message, Correction) else message.__struct_config__.tag
            level = message.seq, message.time, date, message.index, of
            rows += [(*level, doubt.flag, doubt.asset, doubt.reason, doubt.minor) for doubt in message.doubts]
    return pa.table([[row[at] for row in rows] for at in range(len(SCHEMA))], schema=SCHEMA)


def restore(messages: Sequence[Output], rows: pa.Table) -> None:
    """Gives each message the doubts that the rows have for its `seq`, and the flags that follow from them."""
    doubts: dict[int, list[Doubt]] = {}
    for seq, *fields in zip(*(rows[name].to_pylist() for name in ("seq", *_OF_DOUBT)), strict=True):
        doubts.setdefault(seq, []).append(Doubt(*fields))
    for message in messages:
        if isinstance(message, Level) and (found := doubts.get(message.seq)):
            message.flags, message.doubts = flags_of(found), tuple(found)
