"""What a file may leave unsaid."""

from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from typing import Any

# A path, which may be written NAME=PATH to say what it is of, or a pandas, Polars or Arrow table.
Source = str | PathLike[str] | Any
Warn = Callable[[str], None]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each applies only where the file does not say."""

    venue: str | None = None
    symbol: str | None = None
    asset: str | None = None
    rate: str | None = None
    price_column: str | None = None
    day_first: bool | None = None
    decimal_comma: bool | None = None
    zone: str = "UTC"
    encoding: str | None = None
