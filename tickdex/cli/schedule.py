"""`tickdex schedule`."""

from datetime import UTC, date, datetime, timedelta
from itertools import takewhile
from typing import Annotated

import typer

from engine.errors import InputError
from engine.rules.calendar import YEARS
from tickdex.cli.output import print_table, say

commands = typer.Typer()


@commands.command()
def schedule(
    index: Annotated[str, typer.Argument(metavar="INDEX", help="A shipped definition, or a TOML file.")],
    start: Annotated[str | None, typer.Option("--from", metavar="DATE", help="Today unless given.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="DATE", help="A year on unless given.")] = None,
) -> None:
    """List an index's reviews and rebalances: each pair with a day in the span."""
    from tickdex import definitions

    rules = definitions.load(index).layers[0]
    first = _date("--from", start) if start else datetime.now(UTC).date()
    last = _date("--to", end) if end else first + timedelta(days=365)
    if last < first:
        raise InputError(f"--to {last} is before --from {first}.")
    rows = []
    if rules.schedule:
        earlier = rules.schedule.after(rules.calendar, first - timedelta(days=366))
        cycles = takewhile(lambda cycle: cycle.review <= last, earlier)
        # A review on the base date itself gives way to the base composition.
        based = rules.base.date if rules.base else None
        rows = [(c.review, c.rebalance) for c in cycles if c.rebalance >= first and c.review != based]
    else:
        say(f"{index} has no schedule: it is never rebalanced.")
    print_table(["review", "rebalance"], rows)


def _date(option: str, text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise InputError(f'{option} "{text}" is not a date. Write it like 2026-01-31.') from None
    if day.year not in YEARS:
        raise InputError(f"{option} {day} is outside the years {YEARS[0]} to {YEARS[-1]}.")
    return day
