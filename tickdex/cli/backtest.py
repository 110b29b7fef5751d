"""`tickdex backtest`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tickdex.cli.file_options import reads_files
from tickdex.cli.help import command
from tickdex.cli.output import say, warn
from tickdex.cli.parameters import FOLDER, PATH, complete_index, index_argument, option, switch

if TYPE_CHECKING:
    from feeds.files import ReadOptions

_MOST_WARNINGS = 15
_COMPARING = "Options for comparing the result"


@command(
    examples={
        "Try a shipped index on simulated data.": "tickdex backtest crypto-leaders --sample --out backtest",
        "Run your own index on your own data.": "tickdex backtest my-index.toml daily.csv --out backtest",
    }
)
@index_argument()
@click.argument(
    "files",
    metavar="FILE",
    nargs=-1,
    type=PATH,
    help="Give files of daily data, and any files of events, interest rates, exchange rates or lists.",
)
@option(
    "--out",
    metavar="DIR",
    type=FOLDER,
    required=True,
    help="Write the report and the CSV files to this folder.",
)
@option("--from", "start", metavar="DATE", help="Show results from this day, written like 2024-01-31.")
@option("--to", "end", metavar="DATE", help="Stop after this day.")
@switch("--sample", help="Use simulated data instead of files.")
@switch("--strict", help="Exit with status 1 if the status of any close is not ok.")
@option(
    "--compare",
    metavar="INDEX|FILE",
    shell_complete=complete_index,
    section=_COMPARING,
    help="Compare with another definition or a file of levels, and exit with status 1 if the two are ever "
    "more than 3% apart.",
)
@option(
    "--against",
    metavar="FILE",
    type=PATH,
    section=_COMPARING,
    help="Measure the distance from published levels, given as a file with the columns date and level.",
)
@option(
    "--tolerance",
    metavar="DISTANCE",
    section=_COMPARING,
    help="Exit with status 1 if any level is further than this from the --against file. "
    "Write 2bp, 0.02%, or 0.01pt for index points.",
)
@switch(
    "--rebase",
    section=_COMPARING,
    help="Scale the other series to equal this index on their first common day.",
)
@reads_files
def backtest(
    index: str,
    files: tuple[Path, ...],
    out: Path,
    start: str | None,
    end: str | None,
    sample: bool,
    strict: bool,
    compare: str | None,
    against: Path | None,
    tolerance: str | None,
    rebase: bool,
    options: "ReadOptions",
) -> None:
    """Calculate an index's daily closes from daily data.

    The command writes report.html, and CSV files of the closes, compositions and reviews. Unless the data is
    simulated it also writes state.json, from which `tickdex serve --state` continues the index.
    """
    from tickdex.backtesting.doubts import doubted_closes
    from tickdex.backtesting.running import Beside, backtested
    from tickdex.flags import any_not_ok, summary

    beside = Beside(compare, against, tolerance, rebase)
    result, run, comparison, shadow = backtested(index, files, start, end, beside, sample, options)
    result.save(out)
    for text in result.warnings[:_MOST_WARNINGS]:
        warn(text)
    if len(result.warnings) > _MOST_WARNINGS:
        warn(f"{len(result.warnings) - _MOST_WARNINGS:,} more warnings are in the report.")
    say(f"{result!r}. See {out / 'report.html'}")
    if comparison:
        say("\n".join([str(comparison), *comparison.unmatched()]))
    if shadow:
        say("\n".join([shadow.summary(), *shadow.comparison.unmatched()]))
        for finding in shadow.findings:
            say("\n  ".join([finding.headline, *finding.account]))
    doubted = doubted_closes(run)
    for line in summary(doubted):
        say(line)
    if result.significant or result.beyond_tolerance or (strict and any_not_ok(doubted)):
        sys.exit(1)
