"""The usual figures of a series of closes."""

import datetime as dt
import math
import statistics
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

_YEAR = 365.25


class Statistics(NamedTuple):
    """The figures, as fractions. The yearly return needs a year of data, and the volatility two returns."""

    total_return: float
    yearly_return: float | None
    volatility: float | None
    largest_drawdown: float
    trough: dt.date
    best_day: float | None
    worst_day: float | None


def drawdowns(levels: Sequence[float]) -> list[float]:
    return [
        level / peak - 1 if peak > 0 else 0
        for level, peak in zip(levels, accumulate(levels, max), strict=True)
    ]


def statistics_of(days: Sequence[dt.date], levels: Sequence[float]) -> Statistics:
    """Returns the figures.

    Volatility is scaled by the series' own closes a year, so it suits any calendar.
    """
    years, falls = (days[-1] - days[0]).days / _YEAR, drawdowns(levels)
    returns = [after / before - 1 for before, after in pairwise(levels) if before > 0]
    growth = levels[-1] / levels[0] if levels[0] > 0 else 1
    return Statistics(
        total_return=growth - 1,
        yearly_return=growth ** (1 / years) - 1 if years > 0.99 and growth >= 0 else None,
        volatility=statistics.stdev(returns) * math.sqrt(len(returns) / years) if len(returns) > 1 else None,
        largest_drawdown=min(falls),
        trough=days[falls.index(min(falls))],
        best_day=max(returns, default=None),
        worst_day=min(returns, default=None),
    )


def yearly_returns(days: Sequence[dt.date], levels: Sequence[float]) -> dict[int, float]:
    """Returns each year's return, from the last close of the year before or else from the first close."""
    ends = {day.year: level for day, level in zip(days[1:], levels[1:], strict=True)}
    starts = [levels[0], *ends.values()]
    return {
        year: end / start - 1 for (year, end), start in zip(ends.items(), starts, strict=False) if start > 0
    }
