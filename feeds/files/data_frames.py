"""Turns pandas, Polars and Arrow tables, and Parquet files, into sheets."""

import ast
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any

import pyarrow as pa

from engine.basics.errors import InputError
from feeds.files.header_rows import header_of_levels
from feeds.files.limits import LONGEST_LINE
from feeds.files.sheet import CHUNK_ROWS, Column, Header, Sheet


def frame_sheet(frame: Any, name: str) -> Sheet:
    if hasattr(frame, "reset_index"):
        return _pandas_sheet(frame, name)
    try:
        table = pa.table(frame.collect() if hasattr(frame, "collect") else frame)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} is neither a path nor a table with a single type in each column: {error}"
        ) from None
    return Sheet(
        name,
        _header(name, [_levels(title) for title in table.column_names], []),
        lambda at: map(_columns, table.select(at).to_batches(CHUNK_ROWS)),
        form="a data frame",
    )


def parquet_sheet(name: str, reopen: Callable[[], IO[bytes]]) -> Sheet:
    from pyarrow import parquet

    with reopen() as stream:
        schema = parquet.read_schema(stream)
    titles = schema.names

    def read(positions: Sequence[int]) -> Iterator[list[Column]]:
        with reopen() as stream:
            wanted, file = [titles[at] for at in positions], parquet.ParquetFile(stream)
            for number in range(file.num_row_groups):
                group = file.metadata.row_group(number)
                if group.total_byte_size > LONGEST_LINE * max(1, group.num_rows):
                    raise InputError(f"{name} has rows longer than the limit of {LONGEST_LINE:,} bytes.")
            for batch in file.iter_batches(CHUNK_ROWS, columns=wanted):
                yield _columns(batch.select(wanted))

    labels = [level["name"] for level in (schema.pandas_metadata or {}).get("column_indexes", [])]
    levels = [_levels(title.replace("__index_level_0__", "date")) for title in titles]
    return Sheet(name, _header(name, levels, labels), read, form="Parquet")


def _pandas_sheet(frame: Any, name: str) -> Sheet:
    """Wraps a pandas frame or series. Only columns that are read are converted; others may hold anything."""
    if frame.ndim == 1:
        frame = frame.to_frame("price" if frame.name is None else frame.name)
    index = frame.index
    counts_rows = index.names == [None] and index.dtype.kind in "iu" and (not len(index) or index[0] < 10**7)
    indexes = [] if counts_rows else [index.get_level_values(level) for level in range(index.nlevels)]
    titles = [("index" if level.name is None else level.name,) for level in indexes]
    titles += [title if isinstance(title, tuple) else (title,) for title in frame.columns]

    def column(at: int) -> Any:
        values = indexes[at].to_series() if at < len(indexes) else frame.iloc[:, at - len(indexes)]
        if str(values.dtype).startswith("period"):  # A period is dated by its last day.
            values = values.dt.end_time.dt.normalize()
        try:
            return pa.array(values, from_pandas=True)
        except (TypeError, ValueError):
            raise InputError(
                f'{name}: the column "{titles[at][0]}" holds values of several types. Convert them to one.'
            ) from None

    def read(positions: Sequence[int]) -> Iterator[list[Column]]:
        table = pa.table({str(at): column(at) for at in positions})
        return map(_columns, table.to_batches(CHUNK_ROWS))

    return Sheet(name, _header(name, titles, frame.columns.names), read, form="a data frame")


def _levels(title: str) -> tuple[object, ...]:
    """Splits a title of several levels, which Arrow and Parquet write as "('Close', 'ACME')"."""
    if title.startswith("('") and title.endswith("')") and len(title) < 200:
        try:
            return tuple(ast.literal_eval(title))
        except (ValueError, SyntaxError):
            pass
    return (title,)


def _header(name: str, titles: Sequence[tuple[object, ...]], labels: Sequence[object]) -> Header:
    depth = max(map(len, titles), default=1)
    levels = [[str(title[at]).strip() if at < len(title) else "" for title in titles] for at in range(depth)]
    if depth == 1:
        return Header(levels[0])
    if not (header := header_of_levels(levels, [str(label) for label in labels if label])):
        raise InputError(
            f"{name} has {depth} levels of columns, and none has a known title such as Close. "
            'Pass one level, as in frame["Close"].'
        )
    return header


def _columns(batch: Any) -> list[Column]:
    columns = [c.dictionary_decode() if pa.types.is_dictionary(c.type) else c for c in batch.columns]
    # float32 goes by way of text to keep its shortest digits. It cannot stay text, or --decimal-comma
    # would apply to it.
    columns = [c.cast(pa.string()).cast(pa.float64()) if c.type == pa.float32() else c for c in columns]
    text = (pa.large_string(), pa.string_view(), pa.null())
    return [column.cast(pa.string()) if column.type in text else column for column in columns]
