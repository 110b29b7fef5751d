"""`tickdex correct`."""

import sys
from typing import TYPE_CHECKING, get_args

import click

from engine.basics.errors import InputError
from tickdex.cli.file_options import read_files, reads_files
from tickdex.cli.help import command
from tickdex.cli.log_options import Service, finds_service, require_log, who_and_why, who_and_why_options
from tickdex.cli.output import counted, print_table, progress_bar, say, warn
from tickdex.cli.parameters import PATH_AS_TEXT, index_id, option, parse_price, period, switch
from tickdex.cli.questions import confirmed

if TYPE_CHECKING:
    from engine.entries.inputs import Correct
    from feeds.files import ReadOptions
    from tickdex.archive.archive import Archive
    from tickdex.audit.revisions import Plan
    from tickdex.log import Log

_MOST_ON_SCREEN = 30
_CHANGES = "Options that say what to change"


@command(
    examples={
        "Recalculate without an hour of Kraken's trades.": (
            "tickdex correct --from 2026-03-11T14:00 --to 2026-03-11T15:00 \\\n"
            '      --exclude-venue kraken --why "The feed was frozen"'
        ),
        "Count the trades that arrived too late.": (
            'tickdex correct --from 2026-03-11 --late --why "The network was down"'
        ),
    }
)
@click.argument(
    "files",
    metavar="FILE",
    nargs=-1,
    type=PATH_AS_TEXT,
    help="Give files of trades that never arrived, or of reference data as it should have been.",
)
@option(
    "--from",
    "start",
    metavar="TIME",
    required=True,
    help="Say when the faulty input begins, as a date or a time in UTC.",
)
@option("--to", "end", metavar="TIME", help="Say when the faulty input ends. The default is now.")
@who_and_why_options
@switch("--yes", help="Publish the revisions without asking for confirmation.")
@switch(
    "--late", section=_CHANGES, help="Count the trades that arrived late, each at the time when it was made."
)
@option(
    "--exclude-venue",
    metavar="VENUE",
    multiple=True,
    section=_CHANGES,
    help="Leave out this venue's trades. Repeat the option for more venues.",
)
@option(
    "--exclude-trade",
    metavar="TRADE",
    multiple=True,
    section=_CHANGES,
    help="Leave out one trade, written as VENUE:SYMBOL:ID. Repeat the option for more trades.",
)
@option(
    "--take-back",
    metavar="DECISION",
    multiple=True,
    section=_CHANGES,
    help="Undo a decision that took effect between --from and --to. Write override:ASSET, suspend:INDEX, "
    "exclude:VENUE, restore:VENUE or define:INDEX. Repeat the option for more decisions.",
)
@option(
    "--instead",
    metavar="PRICE",
    section=_CHANGES,
    help="Keep the override that --take-back names, but at this price.",
)
@finds_service
@reads_files
def correct(
    files: tuple[str, ...],
    start: str,
    end: str | None,
    why: str,
    who: str | None,
    yes: bool,
    late: bool,
    exclude_venue: tuple[str, ...],
    exclude_trade: tuple[str, ...],
    take_back: tuple[str, ...],
    instead: str | None,
    service: Service,
    options: "ReadOptions",
) -> None:
    """Recalculate with corrected input, and publish revisions.

    Everything from --from to the present is calculated again. The command shows the levels that differ, and
    asks before it publishes them as numbered revisions. The original levels stay on record.
    """
    from tickdex.archive.input_tables import Trades
    from tickdex.audit.correct import Corrector, Request
    from tickdex.audit.decisions import check_reference

    if not (files or late or exclude_venue or exclude_trade or take_back):
        raise InputError(
            "Say what to change: --late, --exclude-venue, --exclude-trade, --take-back, or files."
        )
    (since, until), (who, why) = period(start, end), who_and_why(who, why)
    request = Request(who=who, why=why, start=since or 0, end=until, late=late)
    request.venues, request.trades = list(exclude_venue), [_parse_trade(text) for text in exclude_trade]
    request.decisions = [_parse_decision(text) for text in take_back]
    if instead is not None:
        if [kind for kind, _ in request.decisions].count("override") != 1:
            raise InputError(
                "--instead is the right price of one override. Name it: --take-back override:BTC."
            )
        request.instead = f"{parse_price(instead):f}"
    if files:
        request.reference, trades = read_files(files, options)
        request.supplied = [Trades(*part) for part in trades]

    async def work(found: "Log | None", archive: "Archive") -> None:
        log = require_log(found)
        if request.reference:
            await check_reference(log, request.reference)
        corrector = Corrector(log, archive, request)
        with progress_bar("Recalculating") as progress:
            plan = await corrector.preview(progress)
        for decision in corrector.taken_back:
            say(f"To be taken back: {decision.in_words()}.")
        _show_plan(plan, late or bool(request.supplied))
        if plan.is_empty:
            return say("Nothing differs, so there is nothing to publish.")
        if not yes and not confirmed("Publish?"):
            return say("Nothing was published. To publish, answer y or pass --yes.")
        with progress_bar("Publishing") as progress:
            taken = await corrector.publish(plan, progress)
        return _report_published(plan.correct, taken)

    service.with_log(work)


def _parse_trade(text: str) -> tuple[str, str, str]:
    parts = text.split(":", 2)
    if len(parts) < 3 or not all(parts):
        raise InputError(f'--exclude-trade "{text}" must be VENUE:SYMBOL:ID, as in kraken:BTC-USD:81234.')
    return parts[0], parts[1], parts[2]


def _parse_decision(text: str) -> tuple[str, str]:
    from tickdex.audit.taking_back import Kind

    kind, _, subject = text.partition(":")
    if kind not in get_args(Kind) or not subject:
        raise InputError(
            f'--take-back "{text}" must be override:ASSET, suspend:INDEX, exclude:VENUE, restore:VENUE '
            "or define:INDEX."
        )
    return kind, index_id(subject) if kind in ("suspend", "define") else subject


def _show_plan(plan: "Plan", late: bool) -> None:
    from decimal import Decimal

    from engine.basics.csv_cells import cell

    revisions = plan.correct.revisions
    changes = [Decimal(item.level) - Decimal(item.previous) if item.previous else None for item in revisions]
    rows = list(zip(revisions, changes, strict=True))
    if sys.stdout.isatty() and len(rows) > _MOST_ON_SCREEN:
        rows.sort(
            key=lambda row: (row[0].of != "close", -abs(float(row[1] or 0) / (float(row[0].level) or 1)))
        )
        rows = sorted(rows[:_MOST_ON_SCREEN], key=lambda row: row[0].time)
        say("Only the closes and the largest changes follow. Redirect the output to a file to see all.")
    if rows:
        print_table(
            ("time", "index", "of", "previous", "level", "change", "status"),
            [(it.time, it.index, it.of, it.previous, it.level, change, it.status) for it, change in rows],
        )
        sys.stdout.flush()
    if late:
        say(f"Late trades counted at their own time: {plan.moved:,}.")
    for name, count in plan.excluded.items():
        say(f"Trades of {name} left out: {count:,}.")
    if revisions:
        say(f"To be revised: {_revision_counts(plan.correct)}.")
    if plan.correct.reference:
        say("The reference data will be replaced from now on as well.")
    if plan.correct.states:
        say(f"These indices will continue from their corrected state: {', '.join(plan.correct.states)}.")
    if plan.unpriced:
        first = plan.unpriced[0]
        warn(
            f"{len(plan.unpriced):,} levels cannot be calculated from the amended input, and "
            f"stand as they are. The first is that of {first.index} at {cell(first.time)}."
        )
    if plan.open_closes:
        warn(
            f"the coming close of {', '.join(plan.open_closes)} will use the trades as they were. "
            "Run this command again after it."
        )


def _revision_counts(*corrections: "Correct") -> str:
    kinds = [revision.of for item in corrections for revision in item.revisions]
    return " and ".join(counted(kinds.count(kind), kind) for kind in ("value", "close"))


def _report_published(shown: "Correct", taken: "list[Correct]") -> None:
    if not taken:
        return say("Nothing was published: another correction has made the same changes meanwhile.")
    say(f"Published revisions of {_revision_counts(*taken)}.")
    if _revision_counts(*taken) != _revision_counts(shown):
        say("That includes levels that were published while the correction was being made.")
    return None
