"""Writes and reads tables as Parquet bytes, which state their format in their metadata."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq

from engine.basics.formats import check_format
from engine.basics.times import DAY, to_datetime
from tickdex.archive.manifest import FORMAT, DamagedError

TIME = pa.timestamp("us", "UTC")
_FORMAT_KEY = b"tickdex.format"
_MISSHAPEN = (AttributeError, LookupError, OverflowError, TypeError, ValueError)
_RISING = ("received", "time", "seq", "id", "ms", "trades_before")
_UNIQUE = ("payload", "price", "size", "text_id")


def day_folder(table: str, time: int) -> str:
    return f"{table}/day={to_datetime(time - time % DAY).date()}"


def write(table: pa.Table, level: int = 3, *, version: int = 1) -> bytes:
    """Returns the table as a Parquet file of the format `version`, compressed at this Zstandard level."""
    rising = [name for name in table.column_names if name in _RISING]
    sink = pa.BufferOutputStream()
    pq.write_table(
        table.replace_schema_metadata({**(table.schema.metadata or {}), _FORMAT_KEY: str(version)}),
        sink,
        compression="zstd",
        compression_level=level,
        use_dictionary=[name for name in table.column_names if name not in _RISING + _UNIQUE],
        column_encoding=dict.fromkeys(rising, "DELTA_BINARY_PACKED"),
        write_statistics=[
            name for name in table.column_names if name in ("received", "time", "seq", "index")
        ],
        write_page_checksum=True,
    )
    return bytes(sink.getvalue())


def read(name: str, data: bytes, without: Sequence[str] = ()) -> pa.Table:
    with reading(name):
        file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True, pre_buffer=False)
        found = int(file.metadata.metadata[_FORMAT_KEY])
    check_format(f"The archive's {name}", found, FORMAT)
    with reading(name):
        columns = [column for column in file.schema_arrow.names if column not in without]
        return file.read(columns, use_threads=False)


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Reports any error in decoding bytes that are already in memory as damage to the file."""
    try:
        yield
    except (pa.ArrowException, msgspec.DecodeError, OSError, *_MISSHAPEN) as error:
        raise DamagedError(f"{name} is unreadable: {str(error).strip()}") from None
