"""Reads an administrator's composition file, which says what an index holds after a close, to every digit."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from engine.basics.errors import InputError
from feeds.files import cells
from feeds.files.columns import COMPOSITION, known_positions
from feeds.files.formats import explain_read_errors, file_sheets
from feeds.files.layouts import mapped_positions
from feeds.files.numbers import NumberReader
from feeds.files.options import ReadOptions, Warn
from feeds.files.sheet import Sheet, listed
from feeds.files.times import TimeReader
from feeds.files.titles import normalise, unit_in

_NUMBERS = ("units", "divisor", "cap_factor", "price", "fx", "adjustment", "bucket")


@dataclass(frozen=True)
class CompositionRow:
    date: dt.date
    asset: str
    index: str
    kind: str
    units: Decimal
    divisor: Decimal
    cap_factor: Decimal | None
    price: Decimal | None
    fx: Decimal | None
    adjustment: Decimal | None
    bucket: int | None


def read_holdings(path: Path, options: ReadOptions, warn: Warn) -> list[CompositionRow]:
    rows: list[CompositionRow] = []
    for sheet in file_sheets(path, options, warn):
        with explain_read_errors(sheet.name):
            rows += _rows(sheet, options, warn)
    if not rows:
        raise InputError(f"{path} has no rows.")
    return rows


def _positions(sheet: Sheet, options: ReadOptions) -> dict[str, int]:
    titles = sheet.header.titles
    names = [normalise(title) for title in titles]
    mapped = mapped_positions(sheet.header, range(len(titles)), options)
    chosen = {meaning: at for meaning, (at, _) in mapped.items() if meaning in COMPOSITION}
    free = {name: at for at, name in enumerate(names) if at not in chosen.values()}
    positions = known_positions(COMPOSITION, free) | chosen
    if missing := [column for column in ("date", "asset", "units", "divisor") if column not in positions]:
        raise InputError(
            f"{sheet.name} has no column {missing[0]}, which a composition needs. Its columns are "
            f"{listed(titles)}. If it has another title, pass --column {missing[0]}=TITLE."
        )
    for at, title in enumerate(titles):
        if at not in positions.values() and names[at].endswith(("factor", "freefloat")):
            raise InputError(
                f'{sheet.name}: the column "{title}" may scale the holdings, but Tickdex would ignore it. '
                "Multiply it into units or cap_factor, and remove it."
            )
    for meaning, at in positions.items():
        if meaning not in chosen and names.count(names[at]) > 1:
            raise InputError(f'{sheet.name} has two columns "{titles[at]}". Remove or rename one.')
        if unit_in(titles[at]).power:
            raise InputError(
                f'{sheet.name}: the column "{titles[at]}" is in thousands, millions or billions. '
                "Write its numbers out in full."
            )
    priced_in = "currency" in names or ("price" in positions and unit_in(titles[positions["price"]]).code)
    if priced_in and "fx" not in positions:
        positions.pop("price", None)  # It may be in another currency, so the market's price is used.
    return positions


def _rows(sheet: Sheet, options: ReadOptions, warn: Warn) -> Iterator[CompositionRow]:
    moments, numbers = TimeReader(options), NumberReader(_NUMBERS, options.decimal_comma)
    for chunk in sheet.chunks(_positions(sheet, options)):
        chunk = cells.data_rows(chunk, "date", warn)
        names = cells.texts(chunk, "asset", cells.require_text), cells.texts(chunk, "index")
        kinds = cells.texts(chunk, "kind", str.lower)
        figures = [
            numbers.decimals(chunk, name) if name in chunk.columns else [None] * len(chunk)
            for name in _NUMBERS
        ]
        for row, moment in enumerate(moments.written(chunk, "date")):
            units, divisor, cap_factor, price, fx, adjustment, bucket = (column[row] for column in figures)
            if moment is None or units is None or divisor is None:
                chunk.fail(row, "date, units and divisor must be filled in.")
            if bucket is not None and (bucket < 1 or bucket != int(bucket)):
                chunk.fail(row, "bucket must be a whole number, counting from 1.")
            head = moment.date(), names[0][row], names[1][row], kinds[row]
            yield CompositionRow(
                *head, units, divisor, cap_factor, price, fx, adjustment, int(bucket or 0) or None
            )
