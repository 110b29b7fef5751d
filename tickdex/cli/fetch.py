"""`tickdex fetch`."""

import datetime as dt
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from engine.basics.errors import InputError
from tickdex.cli.help import command
from tickdex.cli.output import counted, say
from tickdex.cli.parameters import FOLDER, config_option, index_argument, option, switch

if TYPE_CHECKING:
    from engine.definition import Definition
    from engine.entries.inputs import Reference
    from feeds.providers.settings import ProviderSettings


@command(
    examples={
        "Download the data for a backtest of your index.": (
            "tickdex fetch my-index.toml --from 2026-01-01 --out data"
        )
    }
)
@index_argument("indices", nargs=-1, required=True)
@option("--out", metavar="DIR", type=FOLDER, required=True, help="Write the CSV files to this folder.")
@option(
    "--from",
    "start",
    metavar="DATE",
    help="Download from this day on. The default is as far back as the indices need in order to start today.",
)
@config_option("Read the providers' addresses and other settings from this TOML file.")
@switch("--simulate", help="Use simulated data providers. The files are then named like simulated-daily.csv.")
def fetch(
    indices: tuple[str, ...], out: Path, start: str | None, config: Path | None, simulate: bool
) -> None:
    """Download the daily data, events and rates that indices need.

    The command writes those of daily.csv, events.csv, rates.csv and fx.csv that have any rows. It exits with
    status 1 if a data provider fails.
    """
    import asyncio

    from engine.basics.times import parse_day
    from tickdex.definitions import load
    from tickdex.settings import load_settings
    from tickdex.tables import write_csv

    definitions, settings = [load(name) for name in indices], load_settings(config).providers
    first = parse_day(start, "--from") if start else None
    found, failed = asyncio.run(_fetch(definitions, settings, first, simulate))
    for name, columns in [
        ("daily", ("date", "asset", "price", "market_cap", "volume", "currency")),
        ("events", ("date", "asset", "kind", "value")),
        ("rates", ("date", "name", "rate_percent")),
        ("fx", ("date", "base", "quote", "rate")),
    ]:
        label = {"simulated": True} if simulate else {}
        rows = [
            [*(getattr(row, c) for c in columns), *label.values()]
            for part in found
            for row in getattr(part, name)
        ]
        path = out / f"{'simulated-' if simulate else ''}{name}.csv"
        if rows and failed and path.exists():
            say(f"{path} is left as it was, since the new one may be incomplete.")
        elif rows:
            write_csv(path, [*columns, *label], sorted(rows, key=lambda row: row[:2]))
            say(f"Wrote {counted(len(rows), 'row')} to {path}.")
    if failed:
        sys.exit(1)


async def _fetch(
    definitions: "list[Definition]", settings: "ProviderSettings", first: dt.date | None, simulate: bool
) -> "tuple[list[Reference], bool]":
    """Returns each provider's data, and whether any provider failed."""
    import contextlib

    from engine.basics.times import to_datetime
    from feeds.live.pacing import now
    from feeds.live.rest import RestError
    from feeds.providers import PROVIDERS
    from feeds.providers.provider import describe_lacking, describe_unapplied
    from feeds.simulated.providers import providers

    found, failed = [], False
    async with providers(1) if simulate else contextlib.nullcontext(settings) as chosen:
        for name in settings.use:
            async with PROVIDERS[name](chosen) as provider:
                if wanted := provider.wanted(definitions):
                    say(f"Fetching {provider.description} from {name}.")
                    since = first or to_datetime(now()).date() - dt.timedelta(days=wanted.days)
                    try:
                        found.append(await provider.fetch(wanted.names, since, now()))
                    except (RestError, InputError) as error:
                        say(f"{name} failed: {error}")
                        failed = True
                        continue
                    if lacking := provider.lacking(found[-1], wanted.names, now()):
                        say(describe_lacking(name, list(lacking.values())))
                    if provider.unapplied_events:
                        say(describe_unapplied(name, provider.unapplied_events))
    if not found and not failed:
        raise InputError(
            "These indices need nothing that a provider has. `tickdex check` says what they need."
        )
    return found, failed
