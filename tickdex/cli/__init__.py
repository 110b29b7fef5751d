"""The command line. Each module imports what it calculates with inside its commands, so help is instant."""

import gc
import sys

import typer

from engine.errors import InputError
from tickdex.cli import (
    backtest,
    check,
    correct,
    doctor,
    explain,
    fetch,
    keys,
    operate,
    record,
    replay,
    schedule,
    serve,
    verify,
    watch,
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def tickdex() -> None:
    """Exchange trades in, index levels out: live, replayed or backtested."""


for module in (
    *(serve, watch, check, schedule, backtest, replay, fetch, record, doctor, keys),
    *(verify, explain, correct, operate),
):
    app.add_typer(module.commands)


def main() -> None:
    # A full collection walks all that numba and Arrow import, which would hold up a start or a value.
    gc.set_threshold(10_000)
    try:
        app(prog_name="tickdex")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
