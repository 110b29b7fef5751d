"""Opens a file as sheets. The format is recognised by the file's first bytes, not by its name."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

import pyarrow as pa

from engine.basics.errors import InputError
from feeds.files.data_frames import parquet_sheet
from feeds.files.delimited import DelimitedFile, as_text, encoding_of
from feeds.files.json_files import json_sheet
from feeds.files.limits import DEEPEST_PACKING, LARGEST_WORKBOOK
from feeds.files.options import ReadOptions, Warn
from feeds.files.sheet import Sheet
from feeds.files.workbooks import workbook_sheets

Reopen = Callable[[], IO[bytes]]
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}


@contextlib.contextmanager
def explain_read_errors(name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException) as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{name} cannot be read: {error.strerror}.") from None
        raise InputError(f"{name} is damaged or cut short ({error}). Get it again.") from None


def file_sheets(path: Path, options: ReadOptions, warn: Warn) -> list[Sheet]:
    name = os.fsencode(path).decode(errors="replace")  # The name goes into reports, which are UTF-8.
    with explain_read_errors(name):
        opened: list[IO[bytes]] = []
        if not path.is_file():  # A pipe can be read only once, so it is copied to a file.
            copy = tempfile.NamedTemporaryFile()  # noqa: SIM115 - it lives as long as the sheets do.
            with path.open("rb") as pipe:
                shutil.copyfileobj(pipe, copy)
            copy.flush()
        size = max(1, (path if path.is_file() else Path(copy.name)).stat().st_size)

        def reopen() -> IO[bytes]:
            opened[:] = [(path if path.is_file() else Path(copy.name)).open("rb")]
            return opened[0]

        sheets = _sheets(name, reopen, options, warn, 0)
    for sheet in sheets:
        sheet.done = lambda: 1.0 if opened[0].closed else opened[0].tell() / size
    return sheets


def _sheets(name: str, reopen: Reopen, options: ReadOptions, warn: Warn, depth: int) -> list[Sheet]:
    if depth > DEEPEST_PACKING:
        raise InputError(
            f"{name} has compressed files nested deeper than the limit of {DEEPEST_PACKING}. Unpack it first."
        )
    with reopen() as stream:
        start = stream.read(4096)
    for mark, packer in _PACKERS.items():
        if start.startswith(mark):
            return _sheets(name, lambda: _closing_both(packer.open, reopen()), options, warn, depth + 1)  # noqa: B023
    if start.startswith(b"PAR1"):
        return [parquet_sheet(name, reopen)]
    if start.startswith(b"PK\x03\x04"):
        return _zipped(name, reopen, options, warn, depth)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{name} is an old or locked Excel file. Save it as .xlsx or CSV, without a password."
        )
    encoding = encoding_of(start, options.encoding)
    if as_text(io.BytesIO(start), encoding).read().lstrip().startswith(("{", "[")):
        return [json_sheet(name, lambda: as_text(reopen(), encoding), options, warn)]
    return [DelimitedFile(name, reopen, options, warn).sheet]


def _closing_both(unpack: Callable[[IO[bytes]], Any], packed: IO[bytes]) -> IO[bytes]:
    """Opens a decompressing stream that also closes the file under it."""

    def close_both() -> None:  # A `with` would swallow its errors if this returned anything.
        close()
        packed.close()

    stream = unpack(packed)
    close, stream.close = stream.close, close_both
    return cast(IO[bytes], stream)


def _zipped(name: str, reopen: Reopen, options: ReadOptions, warn: Warn, depth: int) -> list[Sheet]:
    # The archive stays open while its sheets live, since each opening would read the list of members again.
    stream = reopen()
    try:
        archive = zipfile.ZipFile(stream)
    except BaseException:
        stream.close()
        raise
    weakref.finalize(archive, stream.close)
    members = archive.infolist()
    if any(member.filename == "xl/workbook.xml" for member in members):
        if sum(member.file_size for member in members) > LARGEST_WORKBOOK:
            raise InputError(
                f"{name} is a workbook that unpacks to more than the limit of {LARGEST_WORKBOOK:,} bytes. "
                "Save it as CSV."
            )
        return workbook_sheets(name, stream, options, warn)
    if any(member.flag_bits & 1 for member in members):
        raise InputError(f"{name} has a password. Unpack it first.")
    sheets = []
    for member in sorted(member.filename for member in members if not member.is_dir()):
        if Path(member).name.lower().startswith((".", "readme", "licen")) or member.startswith("__MACOSX"):
            continue
        sheets += _sheets(f"{name} ({member})", partial(archive.open, member), options, warn, depth + 1)
    if not sheets:
        raise InputError(f"{name} has no table in it.")
    return sheets
