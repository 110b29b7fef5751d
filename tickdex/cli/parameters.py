"""The kinds of arguments and options that commands share, and what Tab offers for each."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from engine.basics.errors import InputError
from tickdex.cli.help import Option

if TYPE_CHECKING:
    from decimal import Decimal

    from click.shell_completion import CompletionItem

F = TypeVar("F", bound=Callable[..., Any])

# The readers of files report a path that cannot be read, and say more than Click would.
PATH = click.Path(path_type=Path, readable=False)
PATH_AS_TEXT = click.Path(readable=False)
FOLDER = click.Path(path_type=Path, readable=False, file_okay=False)
DEFINITION_HELP = "Give the path of a definition file, or the name of a shipped definition such as btc-usd."
RUNNING_INDEX_HELP = "Give the id of the index, such as BTC-USD, or the name or path of its definition."


def option(*flags: str, help: str, **settings: Any) -> Callable[[F], F]:
    return click.option(*flags, cls=Option, help=help, **settings)


def switch(*flags: str, help: str, **settings: Any) -> Callable[[F], F]:
    return option(*flags, is_flag=True, help=help, **settings)


def index_argument(name: str = "index", help: str = DEFINITION_HELP, **settings: Any) -> Callable[[F], F]:
    return click.argument(name, metavar="INDEX", help=help, shell_complete=complete_index, **settings)


def config_option(help: str, **settings: Any) -> Callable[[F], F]:
    return option("--config", metavar="FILE", type=PATH, help=help, **settings)


def number(kind: type[int] | type[float], least: int, most: float = math.inf) -> Callable[[str], float]:
    """Returns the type of an option that takes a number from `least` to `most`."""
    span = f"of {least} or more" if most == math.inf else f"from {least} to {most}"

    def convert(text: str) -> float:
        try:
            if least <= (value := kind(text)) <= most:
                return value
        except ValueError:
            pass
        raise click.BadParameter(f'"{text}" is not a {"whole " if kind is int else ""}number {span}.')

    return convert


def complete_index(ctx: click.Context, parameter: click.Parameter, typed: str) -> "list[CompletionItem[str]]":
    """Offers the shipped definitions and this folder's TOML files, or else lets the shell complete a path."""
    import shlex

    from click.shell_completion import CompletionItem

    from tickdex.definitions import shipped

    files = sorted(path.name for path in Path().glob("*.toml"))
    names = [name for name in (*files, *shipped()) if name.startswith(typed)]
    if names and all(shlex.quote(name) == name for name in names):
        return [CompletionItem(name) for name in names]
    # Bash escapes a name with spaces only if it has found the file itself.
    names = [name for name in names if name not in files]
    return [CompletionItem(name) for name in names] or [CompletionItem(typed, type="file")]


def index_id(index: str) -> str:
    """Returns the id of the definition that `index` names. Any other text is taken to be an id already."""
    from tickdex import definitions

    return definitions.load(index).id if index.endswith(".toml") or index in definitions.shipped() else index


def parse_price(text: str, alternative: str = "") -> "Decimal":
    """Reads a price. `alternative` tells the user what else may be typed in its place."""
    from decimal import Decimal

    if not re.fullmatch(r"[0-9]{1,29}(\.[0-9]{1,30})?", text):
        raise InputError(f'"{text}" is not a price. Write it like 20274.78{alternative}.')
    return Decimal(text)


def period(start: str | None, end: str | None) -> tuple[int | None, int | None]:
    """Reads --from and --to. Both ends are included, and a date given as --to means the end of that day."""
    from engine.basics.times import DAY, parse_time

    since = None if start is None else parse_time(start)
    until = None if end is None else parse_time(end) + (DAY - 1 if len(end) <= len("2023-03-11") else 0)
    if since is not None and until is not None and until < since:
        raise InputError(f"--to {end} is before --from {start}. Give the earlier time as --from.")
    return since, until
