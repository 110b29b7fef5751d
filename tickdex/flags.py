"""What a backtest or a replay doubted: the rows of flags.csv, and a few lines that sum them up."""

import datetime as dt
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from engine.data.doubts import Doubt, status_of
from publishers import flags as published

COLUMNS = published.COLUMNS
_MOST_LINES = 8


class Doubted(NamedTuple):
    """A value or a close with its doubts. Only a close has a `date`."""

    time: dt.datetime
    date: dt.date | None
    index_id: str
    of: Literal["value", "close"]
    doubts: tuple[Doubt, ...]


def flag_rows(numbers: Iterable[Doubted]) -> Iterator[tuple[object, ...]]:
    """Yields one row for each doubt, with its cells in the order of `COLUMNS`."""
    for number in numbers:
        for doubt in number.doubts:
            yield number.time, number.date, number.index_id, number.of, doubt.flag, doubt.asset, doubt.reason


def any_not_ok(numbers: Iterable[Doubted]) -> bool:
    """Says whether any number is not "ok", which is what makes --strict fail."""
    return any(status_of(number.doubts) != "ok" for number in numbers)


def summary(numbers: Iterable[Doubted]) -> list[str]:
    """Returns a line for each flag and asset, the most frequent first, or none if nothing was doubted."""
    groups: dict[tuple[str, str], list[Doubted]] = {}
    not_ok = []
    for number in numbers:
        for key in dict.fromkeys((doubt.flag, doubt.asset) for doubt in number.doubts):
            groups.setdefault(key, []).append(number)
        if status_of(number.doubts) != "ok":
            not_ok.append(number)
    if not groups:
        return []
    lines = [
        f"In doubt, and so not ok: {_counted(not_ok)}. See flags.csv."
        if not_ok
        else "Every level is ok, but some have a flag that leaves their status alone. See flags.csv."
    ]
    ranked = sorted(groups.items(), key=lambda group: -len(group[1]))
    for (flag, asset), flagged in ranked[:_MOST_LINES]:
        first, last = _when(flagged[0]), _when(flagged[-1])
        period = f"({first})" if first == last else f"({first} to {last})"
        lines.append(f"  {flag}{f', {asset}' if asset else ''}: {_counted(flagged)} {period}")
    if len(ranked) > _MOST_LINES:
        lines.append(f"  and {len(ranked) - _MOST_LINES:,} more")
    return lines


def _counted(numbers: list[Doubted]) -> str:
    counts = {of: sum(number.of == of for number in numbers) for of in ("value", "close")}
    return " and ".join(f"{count:,} {of}{'s' if count > 1 else ''}" for of, count in counts.items() if count)


def _when(number: Doubted) -> str:
    return str(number.date) if number.date else f"{number.time:%Y-%m-%dT%H:%M:%SZ}"
