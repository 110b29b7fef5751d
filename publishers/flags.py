"""Formats the doubts about a published number, as rows of flags.csv and as text."""

from collections.abc import Iterable

from engine.data.doubts import Doubt
from engine.messages.outputs import Close, Correction, Value

COLUMNS = "time", "date", "index", "of", "flag", "asset", "reason"


def flag_rows(level: Value | Close | Correction) -> list[tuple[object, ...]]:
    """Returns one row for each doubt. The date is empty for a value."""
    date = None if isinstance(level, Value) else level.date
    of = level.of if isinstance(level, Correction) else "close" if isinstance(level, Close) else "value"
    return [(level.time, date, level.index, of, each.flag, each.asset, each.reason) for each in level.doubts]


def status_and_flags(status: str, flags: Iterable[str]) -> str:
    """Returns text such as "stale: disputed, jump". If the only flag is "stale", it is not repeated."""
    named = ", ".join(flags)
    return status if named in ("", status) else f"{status}: {named}"


def doubt_in_words(doubt: Doubt) -> str:
    flag = f"{doubt.flag}, minor" if doubt.minor else doubt.flag
    return f"{doubt.asset or 'the index'} ({flag}): {doubt.reason}"
