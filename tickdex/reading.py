"""The data arguments and the warnings that `tickdex.replay` and `tickdex.backtest` share."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TypedDict

from feeds.files import Source


class FileOptions(TypedDict, total=False):
    """Options that supply what a data file does not state itself. See docs/data-files.md."""

    venue: str
    symbol: str
    asset: str
    rate: str
    price_column: str
    columns: Mapping[str, str | Sequence[str]]
    day_first: bool
    decimal_comma: bool
    zone: str
    encoding: str


class DataWarning(UserWarning):
    """Something in the data, or missing from it, may have affected a result."""


def flatten_sources(data: tuple[Source, ...]) -> list[Source]:
    """Returns the sources as one list. They may be given one by one or in lists."""
    return [source for item in data for source in (item if isinstance(item, list | tuple) else [item])]


def raise_warnings(texts: list[str]) -> None:
    for text in texts:
        warnings.warn(text, DataWarning, stacklevel=3)
