"""Reads Excel workbooks. Each worksheet that holds a table becomes a sheet."""

import datetime as dt
import re
from decimal import Decimal
from functools import partial
from typing import IO, Any

from engine.basics.errors import InputError
from feeds.files.columns import STANDARD_COLUMNS
from feeds.files.header_rows import HEADER_LINES, find_header
from feeds.files.limits import MOST_WORKBOOK_CELLS
from feeds.files.options import ReadOptions, Warn
from feeds.files.sheet import Sheet, text_columns


def workbook_sheets(name: str, content: IO[bytes], options: ReadOptions, warn: Warn) -> list[Sheet]:
    sheets, filled = {}, []
    for title, rows in _worksheets(name, content).items():
        filled += [title] * any(map(any, rows))
        if found := find_header(rows[:HEADER_LINES], options):
            first, header = found
            read, place = partial(text_columns, rows[first:]), partial(_row_number, first)
            sheets[title] = Sheet(f'{name} (sheet "{title}")', header, read, place, form="a worksheet")
    known = [title for title, sheet in sheets.items() if not sheet.header.guessed] or list(sheets)[:1]
    if not known:
        raise InputError(f"{name} has no sheet with a known header. {STANDARD_COLUMNS}")
    for title in filled:
        if title not in known:
            warn(f'{name}: the sheet "{title}" has no known header, and is skipped.')
    return [sheets[title] for title in known]


def _worksheets(name: str, content: IO[bytes]) -> dict[str, list[list[str]]]:
    import openpyxl

    tables: dict[str, list[list[str]]] = {}
    cells = 0
    try:
        for page in openpyxl.load_workbook(content, read_only=True, data_only=True).worksheets:
            page.reset_dimensions()  # Some writers state too few rows.
            rows = tables[page.title] = []
            for row in page.iter_rows():
                if (cells := cells + max(1, len(row))) > MOST_WORKBOOK_CELLS:
                    raise InputError(
                        f"{name} has more cells than the limit of {MOST_WORKBOOK_CELLS:,}. Save it as CSV."
                    )
                rows.append(list(map(_cell_text, row)))
    except InputError:
        raise
    except (KeyError, ValueError, SyntaxError) as error:
        raise InputError(f"{name} is a damaged workbook ({error}). Save it again.") from None
    return tables


def _row_number(first: int, row: int) -> str:
    return f"row {first + row + 1}"


def _surely_point(number: str) -> str:
    """Writes a numeric cell's 1.234 as 1.2340, so that it cannot be read as 1234 with grouped digits."""
    return f"{number}0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", number) else number


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, int | float) and "%" in cell.number_format:
        return f"{_surely_point(f'{Decimal(repr(value)).scaleb(2):f}')}%"
    if isinstance(value, float):
        return _surely_point(repr(value))
    return "" if value is None else str(value).strip()
