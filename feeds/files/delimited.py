"""Reads CSV and similar text. Arrow reads while the rows are regular, and the csv module from there on."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import IO

import pyarrow as pa
import pyarrow.csv

from engine.basics.errors import InputError
from feeds.files.columns import STANDARD_COLUMNS
from feeds.files.header_rows import HEADER_LINES, find_header
from feeds.files.limits import LONGEST_LINE, check_width, limited_lines
from feeds.files.options import ReadOptions, Warn
from feeds.files.read_ahead import read_ahead
from feeds.files.sheet import Column, Header, Sheet, text_columns
from feeds.files.titles import normalise

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DATED = re.compile(r"\s*(\d|\w{3,9}\.? \d\d?,? \d{4})")
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_FEWEST_LINES = 12  # At least this many lines are searched for the header, unless they are huge.
_BLOCK = 1 << 22


def _any_code_page(error: UnicodeError) -> tuple[str, int]:
    """Decodes a byte that the encoding lacks.

    The no-break space and the apostrophe, which group digits, are the same in all Windows code pages.
    Any other byte becomes U+FFFD, which is an error if it is in a name.
    """
    assert isinstance(error, UnicodeDecodeError)
    return {0xA0: "\xa0", 0x92: "\u2019"}.get(error.object[error.start], "\ufffd"), error.start + 1


codecs.register_error("tickdex", _any_code_page)


def encoding_of(start: bytes, given: str | None) -> str:
    if marked := next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), None):
        return marked
    if given:
        try:
            return codecs.lookup(given).name
        except LookupError:
            raise InputError(f'"{given}" is not a known encoding. Write it like cp1252 or utf-8.') from None
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8"


def as_text(stream: IO[bytes], encoding: str) -> IO[str]:
    return io.TextIOWrapper(stream, "utf-8-sig" if encoding == "utf-8" else encoding, "tickdex", newline="")


class DelimitedFile:
    """Finds a text file's encoding, delimiter and header, and reads its rows."""

    def __init__(self, name: str, reopen: Callable[[], IO[bytes]], options: ReadOptions, warn: Warn) -> None:
        self._name, self._reopen, self._warn = name, reopen, warn
        with reopen() as stream:
            self._encoding = encoding_of(stream.read(4096), options.encoding)
        self._skip, self._delimiter, header = self._find_header(self._first_lines(), options)
        self._header = header.titles
        form = f"text in {self._encoding.upper()}, with {_DELIMITERS[self._delimiter]}"
        self.sheet = Sheet(
            name, header, self._read, self._place, decimal_point=self._delimiter == ",", form=form
        )

    def _first_lines(self) -> list[str]:
        lines, size = list[str](), 0
        with as_text(self._reopen(), self._encoding) as text:
            for line in islice(limited_lines(self._name, text), HEADER_LINES):
                lines.append(line)
                if (size := size + len(line)) > (
                    LONGEST_LINE if len(lines) < _FEWEST_LINES else _BLOCK // 16
                ):
                    break
        return lines

    def _find_header(self, lines: list[str], options: ReadOptions) -> tuple[int, str, Header]:
        """Returns the number of lines before the first row, the delimiter and the header."""
        lines = ["" if re.match(r'"?sep=', line) else line for line in lines]
        if not any(map(str.strip, lines)):
            raise InputError(f"{self._name} is empty.")
        found = []
        for delimiter in _DELIMITERS:
            if most := max(line.count(delimiter) for line in lines):
                check_width(self._name, most + 1)
                if header := find_header([_cells(line, delimiter) for line in lines], options):
                    found.append((header[0], delimiter, header[1]))
        if found:
            # Decimal commas make the rows look comma-separated too, so the best header decides.
            return min(
                found,
                key=lambda each: (each[2].guessed, each[2].missing and each[2].guessed, -len(each[2].titles)),
            )
        number = next(number for number, line in enumerate(lines) if line.strip())
        shown = "".join(filter(str.isprintable, lines[number][:200]))[:80]
        raise InputError(
            f'{self._name}, line {number + 1}: "{shown}" is not a known header. {STANDARD_COLUMNS}'
        )

    def _read(self, positions: Sequence[int]) -> Iterator[list[Column]]:
        done = 0
        try:
            for columns in self._read_with_arrow(positions):
                done += len(columns[0])
                yield columns
        except (pa.ArrowInvalid, UnicodeError):
            yield from text_columns(self._checked_rows(done), positions)

    def _read_with_arrow(self, positions: Sequence[int]) -> Iterator[list[Column]]:
        names = [str(at) for at in range(len(self._header))]
        with self._reopen() as stream:
            reader = pyarrow.csv.open_csv(
                stream,
                pyarrow.csv.ReadOptions(
                    use_threads=False,
                    block_size=_BLOCK,
                    skip_rows=self._skip,
                    column_names=names,
                    encoding=self._encoding,
                ),
                pyarrow.csv.ParseOptions(delimiter=self._delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.binary())),
            )
            with reader, read_ahead(iter(reader)) as batches:
                for batch in batches:
                    # An unclosed quote swallows the rows after it. The csv module can say on which line.
                    if any(map(_has_line_break, batch.columns)):
                        raise pa.ArrowInvalid
                    yield [batch.column(at).cast(pa.string()) for at in positions]

    def _rows(self) -> Iterator[tuple[int, list[str], bool]]:
        """Yields each row's line number and cells, and whether it ends with a line break."""
        last = ""

        def lines(text: IO[str]) -> Iterator[str]:
            nonlocal last
            for line in islice(limited_lines(self._name, text), self._skip, None):
                yield (last := line)

        with as_text(self._reopen(), self._encoding) as text:
            reader, line = csv.reader(lines(text), delimiter=self._delimiter, skipinitialspace=True), 0
            try:
                for cells in reader:
                    if reader.line_num > line + 1 and (cells[-1].endswith(last) or self._hides_rows(cells)):
                        raise csv.Error("a quote is never closed")
                    if cells:
                        yield self._skip + line + 1, cells, last.endswith(("\n", "\r"))
                    line = reader.line_num
            except csv.Error as error:
                if "field larger" in str(error):
                    limit = f"{csv.field_size_limit():,} characters"
                    error = csv.Error(
                        f"a cell is longer than the limit of {limit}, or a quote is never closed"
                    )
                raise InputError(
                    f"{self._name}, line {self._skip + line + 1}: {error}. Correct that line."
                ) from None

    def _hides_rows(self, cells: list[str]) -> bool:
        """Says whether a cell of several lines seems to have swallowed a row, up to some later quote."""
        return any(
            re.search(r"[\r\n].*\d", cell, re.DOTALL) and cell.count(self._delimiter) >= len(self._header) - 1
            for cell in cells
        )

    def _checked_rows(self, start: int) -> Iterator[list[str]]:
        """Yields the rows from number `start` on. One of the wrong width is a note, short, or an error."""
        width, warned = len(self._header), False
        named = max(at for at, title in enumerate(self._header) if title) + 1
        # A line with this few cells, and no date, is a note. In a list, two cells are already a row.
        most_in_note = 1 if "list" in map(normalise, self._header) else 2
        for line, cells, ended in islice(self._rows(), start, None):
            if len(cells) == width:
                yield cells
                continue
            filled = [cell for cell in cells if cell.strip()]
            problem = (
                f"{self._name}, line {line}: the header has {width} cells, but this row has {len(cells)}."
            )
            if 0 < len(filled) <= most_in_note and not _DATED.match(filled[0]):
                self.sheet.skip_note(partial("line {}".format, line), " ".join(filled), self._warn)
                cells = []
            elif any(cell.strip() for cell in cells[width:]):
                raise InputError(f'{problem} Put quotes around a value that has a "{self._delimiter}" in it.')
            elif filled and len(cells) < named:
                if not ended:
                    raise InputError(
                        f"{problem} The file seems cut short: get it again, or remove that line."
                    )
                if not warned:
                    self._warn(f"{problem} The missing cells are read as empty, here and in rows like it.")
                warned = True
            yield cells

    def _place(self, row: int) -> str:
        return f"line {next(islice(self._rows(), row, None))[0]}"


def _has_line_break(column: Column) -> bool:
    content = bytes(column.buffers()[2] or b"")
    return b"\n" in content or b"\r" in content


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]
