"""The options of every command that reads data files."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from tickdex.cli.output import say


def _option(kind: type, text: str, *flags: str, metavar: str | None = None) -> object:
    option = Option(*flags, help=text, metavar=metavar, rich_help_panel="What a file does not say")
    return Annotated[kind | None, option]


_OPTIONS = {
    "venue": _option(str, "The venue of trades, or of recorded frames.", metavar="NAME"),
    "symbol": _option(str, "The market of trades.", metavar="BTC-USD"),
    "asset": _option(str, "The asset of daily data. For several files, write BTC=FILE.", metavar="NAME"),
    "rate": _option(str, "The name of an interest rate.", metavar="NAME"),
    "price_column": _option(str, "The column of daily prices to use.", metavar="NAME"),
    "day_first": _option(bool, "How to read 03/04/2022.", "--day-first/--month-first"),
    "decimal_comma": _option(bool, "How to read 1,234.", "--decimal-comma/--decimal-point"),
    "zone": _option(str, "The zone of times without one, if not UTC.", metavar="NAME"),
    "encoding": _option(str, "The code page of text that is not Unicode.", metavar="cp1252"),
}


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces the command's parameter `options: ReadOptions` with a flag for each of its fields."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        from feeds.files.options import ReadOptions

        given = {field.name: arguments.pop(field.name) for field in dataclasses.fields(ReadOptions)}
        command(**arguments, options=ReadOptions(**{k: v for k, v in given.items() if v is not None}))

    own = [each for each in inspect.signature(command).parameters.values() if each.name != "options"]
    flags = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in _OPTIONS.items()
    ]
    run.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in (*own, *flags)}
    return run


def warn(text: str) -> None:
    say(f"Warning: {text}")
