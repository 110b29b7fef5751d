"""Reads text cells, and drops the rows of a sheet that are not data."""

import re
import unicodedata
from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from feeds.files.coded import Coded
from feeds.files.limits import LONGEST_VALUE
from feeds.files.options import Warn
from feeds.files.sheet import Chunk, distinct, is_cut_short, is_text
from feeds.files.titles import normalise


def names(chunk: Chunk, name: str, clean: Callable[[str], str] = str) -> tuple[list[str], NDArray[np.int32]]:
    """Returns the distinct values of a text column, cleaned, and each row's position among them."""
    encoded = distinct(chunk.columns[name])
    return cleaned(chunk, name, encoded, clean), encoded[1]


def cleaned(
    chunk: Chunk, name: str, encoded: tuple[list[str], NDArray[np.int32]], clean: Callable[[str], str]
) -> list[str]:
    """Checks and cleans the values that `distinct` gave. `clean` raises `ValueError` for a bad one."""
    (found, codes), result = encoded, []
    for code, text in enumerate(found):
        try:
            if is_cut_short(text):
                raise ValueError(f"is longer than the limit of {LONGEST_VALUE} characters. Shorten it.")
            if "\ufffd" in text:
                raise ValueError("is not UTF-8. Pass the file's code page, as in --encoding cp1252.")
            text = text if text.isascii() else unicodedata.normalize("NFKC", text)
            if not text.isprintable():
                raise ValueError("has a line break or an invisible character in it. Remove that.")
            # Tickdex writes an apostrophe before text that a spreadsheet would run, so it is removed here.
            result.append(clean(re.sub(r"^'(?=[=+@-])", "", text)))
        except ValueError as error:
            # repr shows a line break or an invisible character as its escape.
            cell = f'"{repr(text[:40])[1:-1]}"' if text else "the cell"
            chunk.fail(int(np.argmax(codes == code)), f"{cell} in the column {chunk.title(name)} {error}")
    return result


def texts(chunk: Chunk, name: str, clean: Callable[[str], str] = str) -> Coded[str]:
    """Returns a text column. If there is no such column, every row is empty."""
    if name not in chunk.columns:
        return Coded.repeated("", len(chunk))
    return Coded(*names(chunk, name, clean))


def require_text(text: str) -> str:
    if not text:
        raise ValueError("is empty. Fill it in, or remove the row.")
    return text


def data_rows(chunk: Chunk, key: str, warn: Warn) -> Chunk:
    """Drops empty rows, repeated headers and notes. `key` is a column that every row of data fills."""
    column = chunk.columns[key]
    if not is_text(column):
        return chunk
    # Most dates and times begin with a digit, so only the other rows need a closer look.
    starts = pc.ascii_is_decimal(pc.binary_slice(column.cast(pa.binary()), 0, 1).view(pa.string()))
    if pc.all(starts, skip_nulls=False).as_py():
        return chunk
    keep, key_at = np.ones(len(chunk), bool), list(chunk.columns).index(key)
    odd = np.flatnonzero(~starts.fill_null(False).to_numpy(zero_copy_only=False))
    columns = [column.take(odd).to_pylist() for column in chunk.columns.values()]
    for row, *values in zip(odd.tolist(), *columns, strict=True):
        cells = ["" if value is None else str(value).strip()[:LONGEST_VALUE] for value in values]
        content = list(dict.fromkeys(filter(None, cells)))
        if not content or (cells[key_at] and normalise(cells[key_at]) == normalise(chunk.title(key))):
            titles = map(chunk.title, chunk.columns)
            if any(
                cell and normalise(cell) != normalise(title)
                for cell, title in zip(cells, titles, strict=True)
            ):
                chunk.fail(row, "a second header has other columns. Give each table a file of its own.")
            keep[row] = False
        elif _is_note(content):
            chunk.sheet.skip_note(partial(chunk.place, row), content[0], warn)
            keep[row] = False
    return chunk.keep(keep)


def _is_note(content: list[str]) -> bool:
    """Says whether a row is a note. `content` has its distinct cells that are not empty."""
    dated = re.search(r"^\W*(\w+,? ){0,2}\d", content[0])
    return (len(content) == 1 and not dated) or content[0].startswith("#")
