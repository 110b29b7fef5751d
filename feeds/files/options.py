"""The options with which a user supplies what a file does not say itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

# A source is a path, which may be written NAME=PATH to name its series; a pandas, Polars or Arrow table;
# or a dictionary of those by name.
Source = str | PathLike[str] | Any
Warn = Callable[[str], None]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The options that apply to all the files of one command. docs/data-files.md describes each."""

    venue: str | None = None
    symbol: str | None = None
    asset: str | None = None
    rate: str | None = None
    price_column: str | None = None
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    day_first: bool | None = None
    decimal_comma: bool | None = None
    zone: str | None = None
    encoding: str | None = None

    def mapped_columns(self) -> list[tuple[str, str]]:
        """Returns the pairs of meaning and title that --column gave."""
        return [
            (meaning, str(title))
            for meaning, titles in self.columns.items()
            for title in (titles if isinstance(titles, list | tuple) else [titles])
        ]
