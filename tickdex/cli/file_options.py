"""The options of every command that reads data files."""

import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from engine.basics.errors import InputError
from tickdex.cli.output import warn
from tickdex.cli.parameters import option

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from engine.data.trades import TradeBatch
    from engine.entries.inputs import Reference
    from feeds.files import ReadOptions

_option = functools.partial(option, section="Options for data files that leave something unsaid")

_OPTIONS: list[Callable[[Callable[..., None]], Callable[..., None]]] = [
    _option("--venue", metavar="NAME", help="Name the venue that the trades or recorded messages come from."),
    _option("--symbol", metavar="SYMBOL", help="Name the market of the trades, for example BTC-USD."),
    _option(
        "--asset",
        metavar="NAME",
        help="Name the asset of a file that holds one series of prices. "
        "With several such files, write each as BTC=FILE instead.",
    ),
    _option("--rate", metavar="NAME", help="Read a file of one series as the interest rate of this name."),
    _option(
        "--column",
        "columns",
        metavar="MEANING=TITLE",
        multiple=True,
        help="Say what a column holds, for example price=PX_LAST. Repeat the option for more columns.",
    ),
    _option(
        "--price-column", metavar="TITLE", help="Take daily prices from this column instead of the close."
    ),
    _option(
        "--day-first/--month-first",
        default=None,
        help="Read the date 03/04/2022 as 3 April (day first) or as 4 March (month first).",
    ),
    _option(
        "--decimal-comma/--decimal-point",
        default=None,
        help="Read the number 1,234 as 1.234 (decimal comma) or as 1234 (decimal point).",
    ),
    _option(
        "--zone",
        metavar="ZONE",
        help="Read times without an offset, and the days of daily data, in this time zone, "
        "for example Asia/Tokyo.",
    ),
    _option(
        "--encoding", metavar="NAME", help="Read text that is not Unicode in this encoding, such as cp1252."
    ),
]


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command an option for each field of `ReadOptions`, and passes them to it as `options`."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        import dataclasses

        from feeds.files.options import ReadOptions

        given = {field.name: arguments.pop(field.name) for field in dataclasses.fields(ReadOptions)}
        given["columns"] = _titles_by_meaning(given["columns"])
        command(**arguments, options=ReadOptions(**given))

    return functools.reduce(lambda function, add: add(function), reversed(_OPTIONS), run)


def _titles_by_meaning(pairs: Sequence[str]) -> dict[str, list[str]]:
    titles: dict[str, list[str]] = {}
    for pair in pairs:
        meaning, sign, title = pair.partition("=")
        if not sign:
            raise InputError(f'--column "{pair}" needs a meaning and a title, as in --column price=PX_LAST.')
        titles.setdefault(meaning.strip(), []).append(title.strip())
    return titles


def read_files(
    files: Sequence[str], options: "ReadOptions"
) -> "tuple[Reference | None, Iterator[tuple[TradeBatch, NDArray[np.int64]]]]":
    """Returns the reference data in the files, if there is any, and their trades."""
    from feeds.files import read

    loaded = read(files, options, warn)
    rows = loaded.reference
    rows.source = ", ".join(Path(name).name for name in files)
    return rows if rows.daily or rows.events or rows.rates or rows.fx or rows.lists else None, loaded.trades()
