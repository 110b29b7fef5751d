"""`tickdex serve`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from engine.basics.errors import InputError
from tickdex.cli.file_options import reads_files
from tickdex.cli.help import command
from tickdex.cli.output import say
from tickdex.cli.parameters import FOLDER, PATH, config_option, index_argument, number, option, switch

if TYPE_CHECKING:
    from feeds.files import ReadOptions

_SIMULATION = "Options for a simulated market"
_STARTING_DATA = "Options for the data to start with"
_DEPLOYMENT = "Options for larger deployments"


@command(
    examples={
        "Try two indices on a simulated market, with two days of history.": (
            "tickdex serve my-index.toml btc-usd --simulate --history 2d"
        ),
        "Publish the Bitcoin price from the real exchanges.": "tickdex serve btc-usd",
    }
)
@index_argument(
    "indices",
    nargs=-1,
    help="Give the paths of definition files, or the names of shipped definitions. Without any, the indices "
    "of the last run continue; a first run has btc-usd, eth-usd, sol-usd and crypto-three.",
)
@option(
    "--host",
    metavar="ADDRESS",
    help="Listen on this address. The default is 127.0.0.1, which only this machine can reach.",
)
@option(
    "--port",
    metavar="N",
    type=number(int, 0, 65535),
    help="Listen on this port, or on any free port with 0. The default is 8750.",
)
@option(
    "--data-dir",
    metavar="DIR",
    type=FOLDER,
    help="Keep the log, the archive and the API keys in this folder. The default is tickdex-data/live, "
    "or tickdex-data/simulated with --simulate.",
)
@config_option("Read settings from this TOML file. Options on the command line take precedence.")
@option(
    "--interval",
    metavar="SPAN",
    help="Publish every index at this interval instead of its own, for example 1s or 1m.",
)
@switch(
    "--simulate",
    section=_SIMULATION,
    help="Use simulated exchanges and data providers instead of the real ones.",
)
@option(
    "--seed",
    metavar="N",
    type=number(int, 0),
    default=1,
    section=_SIMULATION,
    help="Use this random seed for the simulated market. The default is 1.",
)
@option(
    "--history",
    metavar="SPAN",
    section=_SIMULATION,
    help="Start with this much simulated history, for example 4d.",
)
@option(
    "--reference",
    metavar="FILE",
    type=PATH,
    multiple=True,
    section=_STARTING_DATA,
    help="Load a file of daily data, events, interest rates, exchange rates or lists. "
    "Repeat the option for more files.",
)
@option(
    "--state",
    metavar="FILE",
    type=PATH,
    multiple=True,
    section=_STARTING_DATA,
    help="Start an index from the state.json of its backtest. Repeat the option for more indices.",
)
@option(
    "--adopt",
    metavar="FILE",
    type=PATH,
    multiple=True,
    section=_STARTING_DATA,
    help="Start an index from the units and divisor in a composition file. "
    "Repeat the option for more indices.",
)
@option(
    "--redis",
    metavar="URL",
    section=_DEPLOYMENT,
    help="Keep the log in this Redis or Valkey server, Sentinel or Cluster, instead of the embedded server.",
)
@option(
    "--namespace",
    metavar="NAME",
    section=_DEPLOYMENT,
    help="Keep this service's data under this name, so that several services can share one Redis. "
    "The default is main.",
)
@option(
    "--role",
    metavar="ROLE",
    type=click.Choice(["feeds", "calculator", "publisher", "archiver"]),
    multiple=True,
    section=_DEPLOYMENT,
    help="Run only this part of the service: feeds, calculator, publisher or archiver. "
    "Repeat the option for more parts. The default is all four.",
)
@switch(
    "--hold-upgrade",
    section=_DEPLOYMENT,
    help="Keep a log that an earlier release started on that release's calculation rules, instead of "
    "upgrading it to the newest.",
)
@reads_files
def serve(
    indices: tuple[str, ...],
    host: str | None,
    port: int | None,
    data_dir: Path | None,
    config: Path | None,
    interval: str | None,
    simulate: bool,
    seed: int,
    history: str | None,
    reference: tuple[Path, ...],
    state: tuple[Path, ...],
    adopt: tuple[Path, ...],
    redis: str | None,
    namespace: str | None,
    role: tuple[str, ...],
    hold_upgrade: bool,
    options: "ReadOptions",
) -> None:
    """Calculate and publish indices live, with a dashboard.

    The service reads trades from the exchanges, publishes values and closes, and archives everything. It runs
    until Ctrl-C, and continues where it stopped when it is started again.
    """
    import logging
    import time

    import uvloop

    from tickdex.service import process
    from tickdex.service.directory import default_directory
    from tickdex.service.startup_inputs import read_startup_inputs
    from tickdex.settings import load_settings, with_options

    logging.Formatter.converter = time.gmtime
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%dT%H:%M:%SZ")
    for package in ("tickdex", "feeds", "publishers"):
        logging.getLogger(package).setLevel(logging.INFO)

    settings = load_settings(config)
    settings = with_options(settings, "http", host=host, port=port)
    settings = with_options(settings, "redis", url=redis, namespace=namespace)
    settings = with_options(settings, "calculator", hold_upgrade=hold_upgrade or None)
    roles = tuple(name for name in process.ROLES if not role or name in role)
    given = read_startup_inputs(
        indices, interval, reference, state, adopt, defaults="calculator" in roles, options=options
    )
    if history:
        from tickdex.demo import with_history

        given = with_history(given, history, seed if simulate else None)
    folder = data_dir or default_directory(simulate, settings.redis.namespace)
    if folder.is_file():
        raise InputError(f"{folder} is a file. Give --data-dir a folder.")

    def started(address: str, ids: list[str]) -> None:
        named = ", ".join(ids[:12]) + (f" and {len(ids) - 12} more" if len(ids) > 12 else "")
        say("Tickdex is running" + (" on SIMULATED markets: these are not real prices." if simulate else "."))
        if ids:
            say(f"  Indices  {named}")
        if role:
            say(f"  Roles    {', '.join(roles)}")
        say(f"  Data     {folder}")
        say(f"  Open     {address}/" if "publisher" in roles else f"  Metrics  {address}/metrics")

    plan = process.Plan(settings, config, folder, roles, seed if simulate else None, given)
    sys.setswitchinterval(0.0005)  # The archiver's thread can then delay a value by only this many seconds.
    uvloop.run(process.serve(plan, started))
