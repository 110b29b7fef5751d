"""Published messages from the archive, found by the names of the files rather than through the manifest."""

import re
import threading
from bisect import bisect_left
from collections import OrderedDict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from itertools import islice
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.messages.outputs import Output
from publishers.source import Kind
from tickdex.archive import flag_table, output_tables, parquet
from tickdex.archive.archive import Archive, seq_range
from tickdex.archive.manifest import DamagedError
from tickdex.archive.store import Bucket

_TABLES = {kind.__struct_config__.tag: table for kind, table in output_tables.TABLES.items()}
_DENSE = ("values", "prices")  # The tables in which `seq` rises with the day.
_MESSAGE_FILE = re.compile(r"/\d+-\d+\.parquet$")
_CACHE_BYTES = 32 << 20
_AT_ONCE = 16
_NO_END = 2**63 - 1


class History:
    """Searches the archived messages. Its calls block, and may come from several threads."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._tables: OrderedDict[str, pa.Table] = OrderedDict()
        self._cached_bytes = 0
        self._lock = threading.Lock()
        self._listing = lru_cache(256)(self._list)

    def outputs(self, after: int, values: bool = True) -> list[Output]:
        """Returns a page of the messages after a `seq`, which is empty at the archive's end.

        Without `values`, values and prices are read only from the last segment, so that a reader still gets
        to the end.
        """
        manifest = self._archive.manifest
        count = manifest.count()
        if (first := manifest.first(count, lambda end: end.seq > after)) > count:
            return []
        sealed = manifest.link(count).segment.end.seq
        for number in range(first, count + 1):
            segment = manifest.link(number).segment
            whole = values or segment.end.seq == sealed
            tables = [table for table in _TABLES.values() if whole or table not in _DENSE]
            if page := next(self._archive.outputs(segment, tables, after), None):
                return page
        return []

    def find(
        self,
        kind: Kind | Literal["definition"],
        index: str | None,
        start: int | None,
        end: int | None,
        after: int,
        limit: int,
        *,
        newest_first: bool = False,
        step: int | None = None,
    ) -> list[Output]:
        """Finds messages as `Source.history` does, up to the end of the newest segment."""
        table, sealed = _TABLES[kind], self._archive.manifest.head().segment.end.seq
        low, high = (1, min(sealed, after - 1 if after else sealed)) if newest_first else (after + 1, sealed)
        start, end, sign = start or 0, _NO_END if end is None else end, -1 if newest_first else 1

        def matching(name: str) -> tuple[pa.Table, pa.Table | None]:
            rows = self._table(name)
            seq, time = rows["seq"].to_numpy(), rows["time"].cast(pa.int64()).to_numpy()
            keep = (seq >= low) & (seq <= high) & (time >= start) & (time <= end) & (time % (step or 1) == 0)
            if index is not None:
                keep &= pc.equal(rows["index"], index).fill_null(True).to_numpy()
            flagged = keep.any() and flag_table.is_marked(rows)
            return rows.filter(keep), self._flags(name) if flagged else None

        found: list[pa.Table] = []
        flags: list[pa.Table] = []
        seqs = np.empty(0, np.int64)
        names = self._names(table, sealed, start, end, low, high, newest_first)
        at_once = _AT_ONCE if isinstance(self._archive.store, Bucket) else 1
        with ThreadPoolExecutor(at_once) as pool:
            while group := list(islice(names, at_once)):
                # Files overlap in `seq`, so the search ends only when the next file has nothing that comes
                # sooner.
                if len(seqs) >= limit and (seqs < sign * seq_range(group[0])[newest_first]).sum() >= limit:
                    break
                for rows, doubts in pool.map(matching, group) if at_once > 1 else map(matching, group):
                    if rows.num_rows:
                        found.append(rows)
                        seqs = np.append(seqs, sign * rows["seq"].to_numpy())
                    if doubts is not None:
                        flags.append(doubts)
        if not found:
            return []
        with parquet.reading(f"A file in {table}/"):
            rows = pa.concat_tables(found).take(seqs.argsort()[:limit])
            messages = output_tables.to_messages(table, rows)
        if flags:
            with parquet.reading(f"A file in {flag_table.TABLE}/"):
                doubts = pa.concat_tables(flags)
                flag_table.restore(messages, doubts.filter(pc.is_in(doubts["seq"], rows["seq"])))
        return messages

    def _flags(self, messages_file: str) -> pa.Table:
        name = flag_table.name_for(messages_file)
        try:
            return self._table(name)
        except FileNotFoundError:
            raise DamagedError(f"{name} is missing.") from None

    def _names(
        self, table: str, sealed: int, start: int, end: int, low: int, high: int, newest_first: bool
    ) -> Iterator[str]:
        """Yields the files that may match, in the order of the first message that each would return."""
        first, last = (parquet.day_folder(table, min(max(time, 0), 2**57)) for time in (start, end))
        if table in _DENSE:
            days = [day for day in self._listing(table, sealed, True) if first <= day <= last]

            def last_seq(day: str) -> int:
                return max(
                    (seq_range(name)[1] for name in self._listing(day, sealed, False)), default=_NO_END
                )

            days = days[bisect_left(days, low, key=last_seq) : bisect_left(days, high, key=last_seq) + 1]
            folders = days[::-1] if newest_first else days
        else:
            folders = [table]
        for folder in folders:
            names = [
                name
                for name in self._listing(folder, sealed, False)
                if first <= name.rpartition("/")[0] <= last
                and seq_range(name)[0] <= high
                and seq_range(name)[1] >= low
            ]
            yield from sorted(names, key=lambda name: seq_range(name)[newest_first], reverse=newest_first)

    def _list(self, folder: str, sealed: int, days: bool) -> list[str]:
        """Lists a folder. `sealed` is only a key for the cache, so that a new segment gives a new listing."""
        if days:
            return self._archive.store.folders(folder)
        return [name for name in self._archive.store.files(folder) if _MESSAGE_FILE.search(name)]

    def _table(self, name: str) -> pa.Table:
        with self._lock:
            if name in self._tables:
                self._tables.move_to_end(name)
                return self._tables[name]
        table = parquet.read(name, self._archive.store.read(name))
        with self._lock:
            if name not in self._tables:
                self._tables[name] = table
                self._cached_bytes += _size_in_memory(table)
            while self._cached_bytes > _CACHE_BYTES:
                self._cached_bytes -= _size_in_memory(self._tables.popitem(last=False)[1])
        return table


def _size_in_memory(table: pa.Table) -> int:
    return int(table.get_total_buffer_size()) + 512 * int(table.num_columns)
