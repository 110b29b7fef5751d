"""`tickdex inspect`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tickdex.cli.file_options import reads_files
from tickdex.cli.help import command
from tickdex.cli.output import say, warn
from tickdex.cli.parameters import PATH
from tickdex.printable import printable

if TYPE_CHECKING:
    from feeds.files import ReadOptions
    from feeds.files.inspection import Description

_LABEL_WIDTH = 10


@command(examples={"See how two files are read.": "tickdex inspect daily.csv trades.csv"})
@click.argument(
    "files", metavar="FILE", nargs=-1, required=True, type=PATH, help="Give data files of any kind."
)
@reads_files
def inspect(files: tuple[Path, ...], options: "ReadOptions") -> None:
    """Show how Tickdex reads a data file.

    For each file, the command shows what kind of data it holds, what each column is taken to mean, its assets
    and dates, and its first rows.
    """
    from feeds.files.inspection import describe

    descriptions = describe(files, options)
    for description in descriptions:
        if description.facts:
            print("\n".join(_lines(description)), end="\n\n", flush=True)
        for text in description.warnings:
            warn(text)
        if description.error:
            say(f"Error: {description.error}")
    if any(description.error for description in descriptions):
        sys.exit(2)


def _lines(description: "Description") -> Iterator[str]:
    yield description.name
    for label, lines in description.facts.items():
        for number, line in enumerate(lines):
            yield f"  {'' if number else label:{_LABEL_WIDTH}}{printable(line)}"
    for rows in description.samples:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        yield ""
        for row in rows:
            cells = (printable(cell).ljust(width) for cell, width in zip(row, widths, strict=True))
            yield f"  {'  '.join(cells)}".rstrip()
