"""`tickdex replay` and `tickdex trades`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tickdex.cli.file_options import reads_files
from tickdex.cli.help import command
from tickdex.cli.output import print_table, progress_bar, say, warn
from tickdex.cli.parameters import FOLDER, PATH, index_argument, option, switch

if TYPE_CHECKING:
    from feeds.files import ReadOptions


@command(
    examples={
        "Calculate the Bitcoin price from a file of trades.": "tickdex replay btc-usd trades.csv --out replay"
    }
)
@index_argument()
@click.argument(
    "files",
    metavar="FILE",
    nargs=-1,
    required=True,
    type=PATH,
    help="Give files of trades, and any daily data, events, rates or lists that the index needs.",
)
@option(
    "--out",
    metavar="DIR",
    type=FOLDER,
    required=True,
    help="Write values.csv, closes.csv and flags.csv to this folder.",
)
@switch("--strict", help="Exit with status 1 if the status of any value or close is not ok.")
@reads_files
def replay(index: str, files: tuple[Path, ...], out: Path, strict: bool, options: "ReadOptions") -> None:
    """Calculate an index's values and closes from files of trades.

    The trades go through the same calculation as in the live service.
    """
    from feeds.files import read
    from tickdex import flags
    from tickdex.definitions import load
    from tickdex.replaying import CLOSE_COLUMNS, VALUE_COLUMNS, Replay
    from tickdex.tables import replacing, write_csv

    run, count = Replay(load(index), read(files, options, warn), warn), 0

    # None of these cells can need quoting, and the CSV writer would take a fifth of a long replay's time.
    with progress_bar("Replaying") as progress, replacing(out / "values.csv") as file:
        file.write(",".join(VALUE_COLUMNS) + "\n")
        for value in run.values(progress):
            file.write(f"{value.time.isoformat()[:-6]}Z,{value.index},{value.level},{value.status}\n")
            count += 1
    closes = [(day, close.index, close.level, close.status) for day, close in sorted(run.closes.items())]
    write_csv(out / "closes.csv", CLOSE_COLUMNS, closes)
    write_csv(out / "flags.csv", flags.COLUMNS, flags.flag_rows(doubted := run.doubted()))
    say(f"Trades counted: {run.counted:,} of {run.trades:,}. Values: {count:,}. Closes: {len(closes):,}.")
    if closes:
        say("Last close: {} {} {} ({})".format(*closes[-1]))
    for line in flags.summary(doubted):
        say(line)
    say(f"Wrote values.csv, closes.csv and flags.csv to {out}.")
    if strict and flags.any_not_ok(doubted):
        sys.exit(1)


@command(
    examples={"Turn a recording into a CSV file.": "tickdex trades kraken.jsonl --venue kraken > kraken.csv"}
)
@click.argument(
    "files",
    metavar="FILE",
    nargs=-1,
    required=True,
    type=PATH,
    help="Give files of trades, such as an exchange's downloads, or recordings made by `tickdex record`.",
)
@reads_files
def trades(files: tuple[Path, ...], options: "ReadOptions") -> None:
    """Print the trades in data files or recordings as one table.

    Each trade appears once, in the order in which a replay would apply it.
    """
    import itertools
    from decimal import Decimal

    from engine.basics.times import format_time
    from feeds.files import read

    loaded = read(files, options, warn)
    loaded.require_trades("Those have a time, a price and a size.")

    def number(value: float) -> str:
        return f"{Decimal(repr(value)):f}".removesuffix(".0")

    def rows() -> Iterator[tuple[object, ...]]:
        seen: dict[tuple[str, str], set[int | str]] = {}
        repeats = 0
        for batch, _ in loaded.trades():
            for time, venue, symbol, price, size, trade_id in batch.rows():
                if trade_id is not None:
                    if trade_id in (ids := seen.setdefault((venue, symbol), set())):
                        repeats += 1
                        continue
                    ids.add(trade_id)
                yield format_time(time), venue, symbol, number(price), number(size), trade_id
        if repeats:
            say(f"Rows that repeat the id of an earlier trade, and are left out: {repeats:,}.")

    found = rows()
    first = list(itertools.islice(found, 1))  # Raises any error before the header is printed.
    print_table(("time", "venue", "symbol", "price", "size", "id"), itertools.chain(first, found))
