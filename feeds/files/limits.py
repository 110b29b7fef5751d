"""Limits on the size of files. Each is far above real use, and applies after unpacking."""

from collections.abc import Iterator
from typing import IO

from engine.basics.errors import InputError

LONGEST_LINE = 16_000_000  # Characters. A day of six fields for 20,000 assets takes about 2,400,000.
LONGEST_VALUE = 500  # Characters of a name, a number or a time.
MOST_COLUMNS = 200_000
MOST_ROWS = 50_000_000  # Rows of a table that is held in memory, which all but trades are.
LONGEST_JSON = 64_000_000  # Characters of a JSON document, which has to be read whole.
LARGEST_WORKBOOK = 500_000_000  # Bytes.
MOST_WORKBOOK_CELLS = 20_000_000
DEEPEST_PACKING = 3  # Compressed files inside one another.


def limited_lines(name: str, text: IO[str]) -> Iterator[str]:
    """Yields the file's lines, and refuses an overlong one without reading all of it into memory."""
    for number, line in enumerate(iter(lambda: text.readline(LONGEST_LINE + 1), ""), 1):
        if len(line) > LONGEST_LINE:
            raise InputError(
                f"{name}, line {number}: the line is longer than the limit of {LONGEST_LINE:,} characters. "
                "Check that this is the right file, and that it has kept its line breaks."
            )
        yield line


def check_width(name: str, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(f"{name} has more columns than the limit of {MOST_COLUMNS:,}. Split it.")
