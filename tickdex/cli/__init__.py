"""The command line. Each module imports what it calculates with inside its commands, so help is instant."""

import importlib
import pkgutil
import sys

import typer

from engine.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def tickdex() -> None:
    """Exchange trades in, index levels out: live, replayed or backtested."""


for found in pkgutil.iter_modules(__path__):
    module = importlib.import_module(f"{__name__}.{found.name}")
    if hasattr(module, "commands"):
        app.add_typer(module.commands)


def main() -> None:
    try:
        app(prog_name="tickdex")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
