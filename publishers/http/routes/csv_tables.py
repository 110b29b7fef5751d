"""Writes history as CSV."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from aiohttp import web

from engine.basics.csv_cells import cell
from publishers import flags
from publishers.http.messages import Composition
from publishers.http.port import Call


class Table(NamedTuple):
    """The CSV form of one kind of history. The columns are fields of a message, unless `rows` gives them."""

    name: str
    columns: str
    rows: Callable[[Any], Iterable[Sequence[object]]] | None = None

    def csv(self, items: Iterable[Any], simulated: bool, header: bool) -> bytes:
        text, columns = io.StringIO(), self.columns.split()
        writer = csv.writer(text, lineterminator="\n")
        if header:
            writer.writerow(columns + ["simulated"] * simulated)
        for item in items:
            for row in self.rows(item) if self.rows else [[getattr(item, name) for name in columns]]:
                writer.writerow([*map(cell, row), *["true"] * simulated])
        return text.getvalue().encode()

    def headers(self, call: Call) -> dict[str, str]:
        parts = ("simulated" * call.port.source.simulated, call.request.match_info.get("id"), self.name)
        name = re.sub(r"[^A-Za-z0-9._-]", "_", "-".join(filter(None, parts)))
        return {
            "Content-Type": "text/csv; charset=utf-8",
            "Content-Disposition": f'attachment; filename="{name}.csv"',
        }

    def response(self, call: Call, items: Iterable[Any]) -> web.Response:
        body = self.csv(items, call.port.source.simulated, header=True)
        return web.Response(body=body, headers=self.headers(call))


def _components(item: Composition) -> Iterable[Sequence[object]]:
    overlay = " ".join(f"{term}={value}" for term, value in item.overlay.items())
    for part in item.components:
        holding = part.asset, part.units, part.cap_factor, part.price, part.fx, part.weight
        yield (
            item.date,
            item.index,
            item.kind,
            *holding,
            item.divisor,
            item.adjustment,
            overlay,
            item.revision,
        )


VALUES = Table("values", "time index level status revision")
CLOSES = Table("closes", "date index level status revision")
FLAGS = Table("flags", " ".join(flags.COLUMNS), flags.flag_rows)
COMPOSITIONS = Table(
    "composition",
    "date index kind asset units cap_factor price fx weight divisor adjustment overlay revision",
    _components,
)
NOTICES = Table("notices", "time index kind text")
CORRECTIONS = Table("corrections", "time index of date revision level status previous who why")
