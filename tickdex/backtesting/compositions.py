"""A backtest's table of compositions, which has a row for each asset and day and so is by far its largest."""

import csv
import datetime as dt
import io
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import cache, cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.backtest.holdings import WHOLE_WEIGHT, HoldingPeriod
from engine.basics.csv_cells import cell
from engine.basics.decimals import CONTEXT
from engine.index.basket import WEIGHT_PLACES
from tickdex.tables import Table, replacing

# A weight's decimal places are written as two groups of digits, each of which is looked up in a table.
_DIGITS = WEIGHT_PLACES // 2
_GROUPS = 10**_DIGITS
_WEIGHT = np.dtype([("whole", "S2"), ("first", f"S{_DIGITS}"), ("second", f"S{_DIGITS}")])


class CompositionTable(Table):
    """Makes its rows only when they are read. Its CSV file is written from whole columns instead."""

    def __init__(self, periods: Sequence[HoldingPeriod], simulated: bool) -> None:
        self.columns = ("date", "asset", "units", "weight", *["simulated"] * simulated)
        self._periods, self._last_cells = periods, (True,) * simulated

    def __len__(self) -> int:
        return sum(len(period.dates) * len(period.assets) for period in self._periods)

    @cached_property
    def _rows(self) -> list[Sequence[Any]]:  # type: ignore[override]
        rows: list[Sequence[Any]] = []
        for period in self._periods:
            units = period.units()
            for date, weights in zip(period.dates, period.weights.tolist(), strict=True):
                rows += [
                    (date, asset, held, _fraction(weight), *self._last_cells)
                    for asset, held, weight in zip(period.assets, units, weights, strict=True)
                ]
        return rows

    def write_csv(self, path: str | PathLike[str]) -> None:
        with replacing(Path(path)) as file:
            file.buffer.write(f"{','.join(self.columns)}\n".encode())
            for period in self._periods:
                file.buffer.write(self._lines(period))

    def _lines(self, period: HoldingPeriod) -> bytearray:
        """Repeats one day's lines for every day, and fills in the dates and the weights."""
        line_end = "".join(f",{cell(value)}" for value in self._last_cells) + "\n"
        held = _csv_starts(zip(period.assets, period.units(), strict=True))
        lines = [f"YYYY-MM-DD,{each}{' ' * _WEIGHT.itemsize}{line_end}".encode() for each in held]
        lengths = np.array(list(map(len, lines)))
        text = bytearray(b"".join(lines)) * len(period.dates)
        ends, dates = lengths.cumsum(), np.array(list(map(dt.date.isoformat, period.dates)), bytes)
        _fill(text, ends - lengths, dates[:, None])
        _fill(text, ends - len(line_end) - _WEIGHT.itemsize, _fractions(period.weights))
        return text.replace(b"\0", b"")


def _fill(text: bytearray, places: NDArray[np.intp], cells: NDArray[np.bytes_]) -> None:
    """`text` has a part of equal length for each row of `cells`, which is written at these places in it."""
    length = len(text) // len(cells)
    shape = len(cells), length - cells.itemsize + 1
    np.ndarray(shape, cells.dtype, text, strides=(length, 1))[:, places] = cells


def _fraction(weight: int) -> Decimal:
    return CONTEXT.divide(weight, WHOLE_WEIGHT)


def _fractions(weights: NDArray[np.int64]) -> NDArray[np.bytes_]:
    """Returns each weight as text of a fixed width, with zero bytes in place of trailing zeros."""
    fractions = np.where(weights == WHOLE_WEIGHT, 0, weights)
    first, second = np.divmod(fractions, _GROUPS)
    text = np.empty(weights.shape, _WEIGHT)
    text["whole"] = np.array([b"0.", b"0", b"1"]).take((fractions == 0) * (1 + (weights > 0)))
    text["first"] = _digit_groups().take(first + _GROUPS * (second > 0))
    text["second"] = _digit_groups().take(second)
    return text.view(f"S{_WEIGHT.itemsize}")


@cache
def _digit_groups() -> NDArray[np.bytes_]:
    """Returns the text of every group of digits without its trailing zeros, and then of each with them."""
    numbers, units = (
        np.arange(_GROUPS, dtype=np.int32)[:, None],
        10 ** np.arange(_DIGITS, dtype=np.int32)[::-1],
    )
    digits = (numbers // units % 10 + ord("0")).astype(np.uint8)
    return np.concatenate([digits * (numbers % (10 * units) > 0), digits]).view(f"S{_DIGITS}").ravel()


def _csv_starts(rows: Iterable[Sequence[object]]) -> list[str]:
    """Returns each row as the start of a line: its cells, quoted where necessary, and a comma."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    sizes = [writer.writerow([*map(cell, row), ""]) for row in rows]
    text.seek(0)
    return [text.read(size)[:-1] for size in sizes]
