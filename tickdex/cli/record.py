"""`tickdex record`."""

import sys
from pathlib import Path

import click

from engine.basics.errors import InputError
from tickdex.cli.help import command
from tickdex.cli.output import counted, say
from tickdex.cli.parameters import PATH, config_option, option, switch


@command(
    examples={
        "Record a minute of Bitcoin trading on Kraken.": (
            "tickdex record kraken BTC-USD --duration 1m --out kraken.jsonl"
        )
    }
)
@click.argument("venue", help="Name the exchange to record, for example kraken.")
@click.argument(
    "symbols",
    metavar="SYMBOL",
    nargs=-1,
    required=True,
    help="Name the markets to record, for example BTC-USD.",
)
@option("--out", metavar="FILE", type=PATH, help="Append the messages to this file instead of printing them.")
@option(
    "--duration",
    metavar="SPAN",
    help="Stop after this long, for example 30s or 2h. The default is to run until Ctrl-C.",
)
@switch("--simulate", help="Record a simulated exchange instead of the real one.")
@config_option("Read the exchange's addresses, symbol aliases and proxy from this TOML file.")
def record(
    venue: str,
    symbols: tuple[str, ...],
    out: Path | None,
    duration: str | None,
    simulate: bool,
    config: Path | None,
) -> None:
    """Record the raw websocket messages of an exchange.

    Each message (frame) is written on a line of its own. `tickdex trades` and `tickdex replay` read such a
    recording.
    """
    import contextlib
    import logging

    import uvloop

    from engine.basics.times import SECOND, span
    from feeds.live.recorder import Recorder
    from tickdex.settings import load_settings

    logging.basicConfig(format="%(message)s")
    seconds = span(duration) / SECOND if duration else None
    recorder = Recorder(load_settings(config).feeds, venue, [symbol.upper() for symbol in symbols])
    try:
        with out.open("ab") if out else contextlib.nullcontext(sys.stdout.buffer) as file:
            uvloop.run(recorder.run(file, seconds, simulate=simulate))
    except KeyboardInterrupt:
        pass
    except OSError as error:
        raise InputError(f"Cannot write to {out or 'stdout'}: {error.strerror}.") from None
    say(f"Recorded {counted(recorder.frames, 'frame')} with {counted(recorder.status.trades, 'trade')}.")
    if not recorder.subscribed:
        say(f"{venue} confirmed no subscription: {recorder.status.detail or 'no answer'}.")
        sys.exit(1)
