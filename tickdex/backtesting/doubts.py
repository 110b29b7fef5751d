"""The doubts of a backtest: close by close for flags.csv, and each once for the report."""

import datetime as dt
from itertools import groupby
from typing import NamedTuple

from engine.backtest import Backtest
from engine.backtest.daily_run import close_time
from engine.data.doubts import Doubt
from tickdex.flags import Doubted


class DoubtedPeriod(NamedTuple):
    """A run of consecutive closes that have the same doubt."""

    first: dt.date
    last: dt.date
    closes: int
    doubt: Doubt


def doubted_closes(run: Backtest) -> list[Doubted]:
    definition = run.definition
    return [
        Doubted(close_time(definition, close.date), close.date, definition.id, "close", close.doubts)
        for close in run.closes
        if close.doubts
    ]


def doubted_periods(run: Backtest) -> list[DoubtedPeriod]:
    """Returns the periods of doubt: those of suspect data first, then the longest, and minor ones last."""
    numbers: dict[Doubt, list[int]] = {}
    for number, close in enumerate(run.closes):
        for doubt in close.doubts:
            numbers.setdefault(doubt, []).append(number)
    periods = []
    for doubt, doubted in numbers.items():
        for _, in_a_row in groupby(enumerate(doubted), lambda pair: pair[1] - pair[0]):
            days = [run.closes[number].date for _, number in in_a_row]
            periods.append(DoubtedPeriod(days[0], days[-1], len(days), doubt))
    return sorted(periods, key=lambda p: (p.doubt.minor, p.doubt.flag != "suspect", -p.closes, p.first))
