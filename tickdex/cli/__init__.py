"""The command line.

Every command's module is loaded for `--help` and for each press of Tab. So a module imports what it
calculates with inside its commands, and imports only Click and light standard modules at the top.
"""

import gc
import os
import sys

import click

from engine.basics.errors import InputError
from tickdex.cli import (
    backtest,
    check,
    completion,
    correct,
    doctor,
    explain,
    fetch,
    init,
    inspect,
    keys,
    operate,
    record,
    replay,
    schedule,
    schema,
    serve,
    verify,
    watch,
)
from tickdex.cli.help import Group, usage_error_text
from tickdex.cli.output import say

_INTERRUPTED = 130  # The exit status that shells give a program which Ctrl-C has ended.

app = Group(
    "tickdex",
    help="Tickdex calculates index levels from exchange trades, live or from history.",
    sections={
        "Define an index": [init.init, check.check, schedule.schedule],
        "Calculate its history": [backtest.backtest, replay.replay],
        "Get data and look into it": [fetch.fetch, record.record, inspect.inspect, replay.trades],
        "Run it live": [serve.serve, watch.watch, doctor.doctor, keys.keys],
        "Change a running service": [
            *(operate.define, operate.load, operate.exclude, operate.restore),
            *(operate.override, operate.suspend, operate.resume, operate.terminate),
        ],
        "Audit what was published": [verify.verify, explain.explain, correct.correct],
        "Set up your shell and editor": [completion.completion, schema.schema],
    },
    examples={
        "Write a definition to start from.": "tickdex init my-index.toml",
        "Backtest it on simulated data.": "tickdex backtest my-index.toml --sample --out backtest",
        "See the options and examples of a command.": "tickdex serve --help",
    },
    context_settings={"help_option_names": ["-h", "--help"]},
)
click.version_option(
    package_name="tickdex", message="tickdex %(version)s", help="Show the version of Tickdex and exit."
)(app)


def _restart_in_utf8() -> None:
    """Restarts Python in UTF-8 mode under an ASCII locale.

    Names in arguments, paths and output would otherwise not match the UTF-8 in data files.
    """
    if sys.getfilesystemencoding() == "ascii" and "utf8" not in sys._xoptions:
        arguments = [sys.executable, "-X", "utf8", *sys.orig_argv[1:]]
        os.execve(sys.executable, arguments, os.environ | {"PYTHONUTF8": "1"})


def main() -> None:
    _restart_in_utf8()
    gc.set_threshold(2000)  # This is the default from Python 3.13: fewer collections, each still short.
    try:
        sys.exit(app.main(prog_name="tickdex", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        sys.exit(2)
    except click.UsageError as error:
        say(f"Error: {usage_error_text(error)}")
        sys.exit(2)
    except InputError as error:
        say(f"Error: {error}")
        sys.exit(2)
    except click.Abort as error:
        if not isinstance(error.__cause__, KeyboardInterrupt):
            raise
        sys.exit(_INTERRUPTED)
