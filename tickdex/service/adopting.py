"""An administrator's composition file, as the state that an index starts from. Every digit is kept."""

import csv
import datetime as dt
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Literal

from msgspec import Struct

from engine.definition import Definition
from engine.errors import InputError
from engine.explain import convert
from engine.index import Holding, IndexState, adopt


class _Row(Struct):
    """`date` is the close after which the units hold; in an `opening` file it is the day after."""

    date: dt.date
    asset: str
    units: Decimal
    divisor: Decimal
    cap_factor: Decimal = Decimal(1)
    price: Decimal | None = None
    fx: Decimal = Decimal(1)
    adjustment: Decimal | None = None
    bucket: Decimal | None = None
    index: str | None = None
    kind: Literal["opening"] | None = None  # A closing file is from before that day's rebalance.


def read_composition(path: Path, definitions: Mapping[str, Definition]) -> IndexState:
    rows = _read(path)
    for name in ("date", "divisor", "adjustment", "index", "kind"):
        if len({getattr(row, name) for row in rows}) > 1:
            raise InputError(f"{path}: {name} differs between rows. Give one index's composition of one day.")
    first = rows[0]
    if first.index is None and len(definitions) != 1:
        raise InputError(f'{path} does not say which index it is for. Add a column "index".')
    definition = definitions.get(first.index or next(iter(definitions)))
    if definition is None:
        raise InputError(f"{path} is a composition of {first.index}. Name that index to serve as well.")
    holdings = [
        # A price that needs converting may not be in the pricing currency, so the market's is used.
        Holding(
            row.asset,
            row.units,
            row.cap_factor,
            row.price if row.fx == 1 else None,
            int(row.bucket or 0) or None,
        )
        for row in rows
    ]
    day = definition.shift(first.date, -1) if first.kind else first.date
    try:
        return adopt(definition, day, holdings, first.divisor, first.adjustment)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: Path) -> list[_Row]:
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines() or [""]
        table = list(csv.reader(lines, delimiter=max(",;\t", key=lines[0].count)))
    except (OSError, UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"{path} cannot be read as CSV in UTF-8: {error}. Check --adopt.") from None
    header = ["_".join(name.lower().split()) for name in table[0]]
    rows = []
    for number, cells in enumerate(table[1:], 2):
        if not "".join(cells).strip():
            continue
        if len(cells) != len(header):
            raise InputError(f"{path}, line {number}: {len(cells)} cells under {len(header)} column names.")
        given = {name: cell.strip() for name, cell in zip(header, cells, strict=True) if cell.strip()}
        if not given.get("bucket", "1").isdecimal():
            raise InputError(f"{path}, line {number}: bucket must be a whole number, from 1.")
        rows.append(convert(given, _Row, f"{path}, line {number}"))
    if not rows:
        raise InputError(f"{path} has no rows. It needs the columns date, asset, units and divisor.")
    return rows
