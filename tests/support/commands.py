"""Runs a command in this process, which spares each test the imports."""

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


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))
