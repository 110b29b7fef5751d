"""`tickdex doctor`."""

import sys
from pathlib import Path

from tickdex.cli.help import command
from tickdex.cli.output import print_table, say
from tickdex.cli.parameters import config_option, index_argument, number, option, switch


@command(
    examples={
        "Test every connection that the service would make.": "tickdex doctor",
        "Also test that the providers have the data for an index.": "tickdex doctor crypto-leaders",
    }
)
@index_argument(
    "indices",
    nargs=-1,
    help="Name the indices whose data the providers should have. Without any, each provider is asked for "
    "a small sample.",
)
@config_option("Read the same settings file that you give to serve.")
@option("--redis", metavar="URL", help="Test this Redis or Valkey server instead of the embedded one.")
@switch("--simulate", help="Test simulated exchanges and data providers instead of the real ones.")
@option(
    "--timeout",
    metavar="SECONDS",
    type=number(float, 1, 600),
    default=20,
    help="Wait this long for each answer. The default is 20 seconds.",
)
def doctor(
    indices: tuple[str, ...], config: Path | None, redis: str | None, simulate: bool, timeout: float
) -> None:
    """Test the connections to Redis, exchanges and data providers.

    For each connection that fails, the command says what to do. It exits with status 1 if any has failed.
    """
    import contextlib
    import logging

    import uvloop

    from tickdex.definitions import load
    from tickdex.doctor import examine
    from tickdex.doctor.findings import Finding
    from tickdex.doctor.venue_check import COINS, FUNDS
    from tickdex.settings import load_settings, with_options

    settings = with_options(load_settings(config), "redis", url=redis)
    definitions = [load(name) for name in indices]
    feeds_logger = logging.getLogger("feeds")

    async def run() -> list[Finding]:
        feeds, providers = settings.feeds, settings.providers
        async with contextlib.AsyncExitStack() as stack:
            stack.callback(feeds_logger.setLevel, feeds_logger.level)
            feeds_logger.setLevel(logging.ERROR)  # The table reports what their warnings would.
            if simulate:
                from feeds.simulated.providers import providers as simulated_providers
                from feeds.simulated.server import Simulator

                simulator = Simulator(1, pace=10, symbols=(*COINS, *FUNDS))
                feeds = (await stack.enter_async_context(simulator)).settings()
                providers = await stack.enter_async_context(simulated_providers(1))
            return await examine(settings.redis, feeds, providers, timeout, definitions)

    say(
        f"Checking{' SIMULATED markets' if simulate else ''}. Each answer may take up to {timeout:g} seconds."
    )
    findings = uvloop.run(run())
    print_table(Finding._fields, findings)
    if failed := [finding.check for finding in findings if finding.result == "failed"]:
        say(f"{len(failed)} of {len(findings)} checks failed: {', '.join(failed)}.")
        venues = {one.check.removesuffix(" trades"): one.result for one in findings if " trades" in one.check}
        if working := [venue for venue, result in venues.items() if result in ("ok", "warning")]:
            say(f"Trades would come from {', '.join(working)}.")
        elif "failed" in venues.values():
            say("No venue works, so nothing would be priced. `tickdex serve --simulate` needs no venue.")
        sys.exit(1)
    say("No check failed.")
