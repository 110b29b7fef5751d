"""`tickdex schedule`."""

from datetime import UTC, datetime, timedelta
from itertools import takewhile

from engine.basics.errors import InputError
from tickdex.cli.help import command
from tickdex.cli.output import print_table, say
from tickdex.cli.parameters import index_argument, option


@command(
    examples={
        "List the dates of one year.": "tickdex schedule crypto-leaders --from 2026-01-01 --to 2026-12-31"
    }
)
@index_argument()
@option(
    "--from",
    "start",
    metavar="DATE",
    help="List from this day, written like 2026-01-31. The default is today.",
)
@option("--to", "end", metavar="DATE", help="List up to this day. The default is a year after the first day.")
def schedule(index: str, start: str | None, end: str | None) -> None:
    """List the dates of an index's reviews and rebalances.

    A review chooses the members and weights, and the rebalance puts them into effect. A pair is listed if any
    day from the review to the rebalance lies between --from and --to.
    """
    from engine.basics.times import parse_day
    from tickdex import definitions

    rules = definitions.load(index).layers[0]
    first = parse_day(start, "--from") if start else datetime.now(UTC).date()
    last = parse_day(end, "--to") if end else first + timedelta(days=365)
    if last < first:
        raise InputError(
            f"--to {last} is before {'--from' if start else 'today,'} {first}. Give an earlier --from."
        )
    header = ["review", "rebalance"]
    rows: list[tuple[object, ...]] = []
    if rules.schedule:
        earlier = rules.schedule.after(rules.calendar, first - timedelta(days=366))
        cycles = takewhile(lambda cycle: cycle.review <= last, earlier)
        # A review on the base date itself is left out, because the base composition replaces it.
        base_date = rules.base.date if rules.base else None
        shown = [c for c in cycles if c.rebalance >= first and c.review != base_date]
        rows = [(c.review, c.rebalance) for c in shown]
        if rules.schedule.weighting or rules.schedule.selection_months:
            header += ["weighting", "members"]
            rows = [
                (c.review, c.rebalance, c.weighting or c.review, "selected" if c.selects else "kept")
                for c in shown
            ]
    elif rules.weights_list:
        say(f'{index} has no schedule: it is rebalanced on the dates of the list "{rules.weights_list}".')
    elif rules.followed_list:
        say(f'{index} has no schedule: its members change on the dates of the list "{rules.followed_list}".')
    else:
        say(f"{index} has no schedule: it is never rebalanced.")
    print_table(header, rows)
