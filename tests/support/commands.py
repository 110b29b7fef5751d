"""Runs a command in this process, which spares each test the imports."""

import asyncio
import contextlib
import csv
import io
import sys
from typing import NamedTuple
from unittest.mock import patch

from tickdex.cli import main


class Ran(NamedTuple):
    status: int
    out: str
    err: str


def command(*arguments):
    out, err, status = io.StringIO(), io.StringIO(), 0
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        patch.object(sys, "argv", ["tickdex", *map(str, arguments)]),
    ):
        try:
            main()
        except SystemExit as ended:
            status = ended.code
    return Ran(status, out.getvalue(), err.getvalue())


async def succeeding(*arguments):
    """A command that works on a log, beside a test's event loop. One at a time, since they share stdout."""
    with patch("tickdex.cli.log_options.signal"):  # Only the main thread may set a handler.
        ran = await asyncio.to_thread(command, *arguments)
    assert ran.status == 0, ran.out + ran.err
    return ran


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))
