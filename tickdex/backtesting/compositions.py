"""A backtest's table of compositions, which has a row for each asset and day and so is by far its largest."""

import csv
import io
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.backtest.holdings import WHOLE_WEIGHT, HoldingPeriod
from engine.basics.csv_cells import cell
from engine.basics.decimals import CONTEXT
from engine.index.basket import WEIGHT_PLACES
from tickdex.tables import Table, replacing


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

    def _lines(self, period: HoldingPeriod) -> memoryview:
        days, assets = period.weights.shape
        dates = _texts(f"{date}," for date in period.dates).take(np.arange(days).repeat(assets))
        held = _texts(_csv_starts(zip(period.assets, period.units(), strict=True)))
        line_end = "".join(f",{cell(value)}" for value in self._last_cells) + "\n"
        parts = dates, held.take(np.tile(np.arange(assets), days)), _fractions(period.weights.ravel())
        lines = pc.binary_join_element_wise(*parts, *_texts([line_end, ""]))
        _, offsets, content = lines.buffers()
        return memoryview(content)[: np.frombuffer(offsets, np.int64)[len(lines)]]


def _fraction(weight: int) -> Decimal:
    return CONTEXT.divide(weight, WHOLE_WEIGHT)


def _fractions(weights: Any) -> Any:
    """Returns each weight as text, without trailing zeros."""
    digits = pc.ascii_lpad(pa.array(weights).cast(pa.large_string()), WEIGHT_PLACES + 1, "0")
    with_point = pc.binary_replace_slice(digits, 1, 1, ".")
    return pc.ascii_rtrim(pc.ascii_rtrim(with_point, "0"), ".")


def _csv_starts(rows: Iterable[Sequence[object]]) -> list[str]:
    """Returns each row as the start of a line: its cells, quoted where necessary, and a comma."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    sizes = [writer.writerow([*map(cell, row), ""]) for row in rows]
    text.seek(0)
    return [text.read(size)[:-1] for size in sizes]


def _texts(texts: Iterable[str]) -> Any:
    return pa.array(list(texts), pa.large_string())
