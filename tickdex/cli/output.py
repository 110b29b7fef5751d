"""What commands print. Tables go to stdout, as CSV unless it is a terminal. Messages go to stderr."""

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence

_NARROWEST_TEXT = 20  # A column of sentences is not squeezed below this many characters.


def say(message: str) -> None:
    print(message, file=sys.stderr)


def warn(text: str) -> None:
    say(f"Warning: {text}")


def counted(count: int, noun: str) -> str:
    """Returns a count with its noun, such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    import csv

    from engine.basics.csv_cells import cell

    if not sys.stdout.isatty():
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(map(cell, row) for row in rows)
        return

    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    cells = [[cell(value) for value in row] for row in rows]
    # A number that is cut or folded could be misread. So only text with spaces is wrapped, and a table that
    # still does not fit is printed wider than the terminal.
    columns, least_width = [], 0
    for texts in zip(header, *cells, strict=True):
        wraps, widest = any(" " in text for text in texts), max(map(len, texts))
        columns.append(Column(texts[0], no_wrap=not wraps, overflow="fold"))
        least_width += 2 + (min(widest, _NARROWEST_TEXT) if wraps else widest)
    table = Table(*columns, box=None, header_style="bold")
    for row in cells:
        table.add_row(*map(Text, row))
    Console(width=max(Console().width, least_width)).print(table)


def print_json(value: object) -> None:
    import msgspec

    print(msgspec.json.format(msgspec.json.encode(value)).decode())


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the fraction done. The bar is drawn only on a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(title, total=1)
        yield lambda done: bar.update(task, completed=done)
