"""Sorts the trades of any number of files into log order, in constant memory.

Each batch is sorted by time and written to a temporary file as a run. The runs are then read back in slices
of time. So every row has been checked before the first is used, and files may be in any order.
Trades with equal times are ordered by venue, symbol, then row. In a file that runs newest first, rows count
from its end. With `as_logged` the trades come from a log, so ties keep their order of file and row.
"""

import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.data.trades import TradeBatch
from feeds.files.trade_rows import TimedBatch

_TYPES = ("<i8", "<u4", "<i8", "<f8", "<f8", "<i8")  # Log time, market, time, price, size, id.
_MARK_EVERY = 512
_SLICE_ROWS = 1 << 16


@dataclass
class _Run:
    """One sorted batch in the temporary file, and how much of it has been read back."""

    offsets: list[int]
    rows: int
    marks: NDArray[np.int64]  # The log time of every `_MARK_EVERY`-th row.
    taken: int = 0
    backwards: bool = False


class TradeSorter:
    """Takes in the batches of several files, and gives their trades back in log order."""

    def __init__(self, *, text_ids: bool, as_logged: bool = False) -> None:
        self._as_logged = as_logged
        self._file = tempfile.SpooledTemporaryFile(1 << 24)  # noqa: SIM115 - closed by `close`.
        self._runs: list[_Run] = []
        self._markets: dict[str, int] = {}
        self._text_ids: dict[int, str] | None = {} if text_ids else None
        self.rows = 0

    def close(self) -> None:
        self._file.close()

    def add_file(self, batches: Iterable[TimedBatch]) -> None:
        runs, rises, falls, last = [], False, False, None
        for batch, now in batches:
            steps = np.diff(now, prepend=now[0] if last is None else last)
            unsorted, last = steps.min() < 0, now[-1]
            rises, falls = rises or steps.max() > 0, falls or unsorted
            numbers = [self._markets.setdefault(name, len(self._markets)) for name in batch.markets]
            market = np.array(numbers, np.uint32).take(batch.market)
            columns: list[NDArray[Any]] = [now, market, batch.time, batch.price, batch.size, batch.id]
            if unsorted:
                order = now.argsort(kind="stable")
                columns = [column[order] for column in columns]
            runs.append(self._write_run(columns))
            if self._text_ids is not None:
                self._text_ids |= batch.text_ids
        if falls and not rises:
            runs.reverse()
            for run in runs:
                run.backwards = True
        self._runs += runs

    def _write_run(self, columns: list[NDArray[Any]]) -> _Run:
        offsets = []
        for column, dtype in zip(columns, _TYPES, strict=True):
            offsets.append(self._file.tell())
            self._file.write(np.ascontiguousarray(column, dtype).data)
        self.rows += len(columns[0])
        return _Run(offsets, len(columns[0]), columns[0][::_MARK_EVERY].copy())

    def in_order(self) -> Iterator[TimedBatch]:
        if not self._runs:
            return
        names = sorted(self._markets)
        rank = np.argsort([self._markets[name] for name in names]).astype(np.uint32)
        marks, step = np.sort(np.concatenate([run.marks for run in self._runs])), _SLICE_ROWS // _MARK_EVERY
        for end in [*np.unique(marks[step::step]).tolist(), np.iinfo(np.int64).max]:
            waiting = [run for run in self._runs if run.taken < run.rows and run.marks[0] < end]
            if not (parts := [part for run in waiting if (part := self._take(run, end))]):
                continue
            now, market, *others = (np.concatenate(column) for column in zip(*parts, strict=True))
            market = rank.take(market)
            if self._as_logged:
                order = now.argsort(kind="stable")
            elif (int(now.max()) - int(now.min()) + 1) * len(names) < 2**63:  # One key sorts much faster.
                order = ((now - now.min()) * len(names) + market).argsort(kind="stable")
            else:
                order = np.lexsort((market, now))
            time, price, size, ids = (column.take(order) for column in others)
            yield (
                TradeBatch(names, market.take(order), time, price, size, ids, self._text_ids or {}),
                now.take(order),
            )

    def _take(self, run: _Run, end: int) -> list[NDArray[Any]]:
        """Returns the run's next rows whose log time is before `end`."""
        most = min(run.rows, int(run.marks.searchsorted(end)) * _MARK_EVERY) - run.taken
        now = self._column(run, 0, most)
        if not (count := int(now.searchsorted(end))):
            return []
        columns = [now[:count], *(self._column(run, at, count) for at in range(1, len(_TYPES)))]
        run.taken += count
        return [column[::-1] for column in columns] if run.backwards else columns

    def _column(self, run: _Run, at: int, count: int) -> NDArray[Any]:
        column = np.empty(count, _TYPES[at])
        self._file.seek(run.offsets[at] + run.taken * column.itemsize)
        self._file.readinto(column.data)
        return column
