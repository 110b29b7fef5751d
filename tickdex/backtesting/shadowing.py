"""A backtest beside the published levels of the index that it shadows: how far apart, from when, and why."""

import datetime as dt
import math
import re
import statistics
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from engine.backtest import Backtest
from engine.basics.decimals import ONE, in_decimal_context, plain
from engine.basics.errors import InputError
from tickdex.backtesting.comparison import Comparison, Difference, compared, counted
from tickdex.backtesting.day_accounts import account_of, basis_points

_TOLERANCE = re.compile(r"(\d+\.?\d*(?:e-?\d{1,2})?|\.\d+)\s*(bps?|%|pts?|points?|)")
_BASIS_POINT = Decimal("0.0001")
_LEVELS_TO_SHOW_A_STEP = 20  # With this many different levels, a common factor is no coincidence.


class Tolerance(NamedTuple):
    """A fraction of the published level, or a number of index points."""

    size: Decimal
    in_points: bool = False

    def at(self, published: Decimal) -> Decimal:
        """Returns the distance that is allowed at this level, in index points."""
        return self.size if self.in_points else self.size * abs(published)

    def __str__(self) -> str:
        return f"{plain(self.size)} points" if self.in_points else f"{plain(self.size / _BASIS_POINT)} bp"


def parse_tolerance(given: str | float | Decimal) -> Tolerance:
    found = _TOLERANCE.fullmatch(str(given).strip().lower())
    # A bare 2 is far more likely to mean basis points than 200%, which would pass anything.
    if not found or (not found[2] and Decimal(found[1]) >= 1):
        raise InputError(
            f'--tolerance: "{given}" is not a distance. Write it as 2bp, 0.02% or the fraction 0.0002, '
            "or in index points as 0.01pt."
        )
    size, unit = Decimal(found[1]), found[2]
    if unit.startswith("p"):
        return Tolerance(size, in_points=True)
    return Tolerance(size * {"": ONE, "%": Decimal("0.01")}.get(unit, _BASIS_POINT))


class Finding(NamedTuple):
    """A day that deserves a look, with the reason and an account of what happened in the index."""

    date: dt.date
    headline: str
    account: list[str]


@dataclass(frozen=True)
class Shadow:
    """A comparison with published levels.

    `apart` are the days beyond the tolerance or, without one, beyond what rounding explains.
    """

    comparison: Comparison
    tolerance: Tolerance | None
    apart: list[dt.date]
    findings: list[Finding]

    @property
    def beyond_tolerance(self) -> bool:
        return self.tolerance is not None and bool(self.apart)

    def summary(self) -> str:
        rows, worst = self.comparison.rows, self.comparison.largest
        median = statistics.median(abs(row.difference) for row in rows)
        limit = "rounding" if self.tolerance is None else f"the tolerance of {self.tolerance}"
        verdict = f"Beyond {limit}: {counted(len(self.apart), 'day')}."
        return (
            f"Against {self.comparison.name}, over {counted(len(rows), 'day')}, the median distance is "
            f"{basis_points(median)} and the worst {basis_points(abs(worst.difference))}, on {worst.date}. "
            f"{verdict if self.apart else f'Every day is within {limit}.'}"
        )

    def every_day(self) -> list[tuple[dt.date, Decimal | None, Decimal | None, Decimal | None]]:
        """Returns a row for each day of either series, with None for what one of them lacks."""
        comparison = self.comparison
        return sorted(
            [
                *comparison.rows,
                *((day, level, None, None) for day, level in comparison.only_ours.items()),
                *((day, None, level, None) for day, level in comparison.only_other.items()),
            ]
        )


@in_decimal_context
def shadowed(
    run: Backtest, name: str, published: Mapping[dt.date, Decimal], rebase: bool, tolerance: Tolerance | None
) -> Shadow:
    comparison = compared(run.closes, name, published, rebase)
    rows = comparison.rows
    if tolerance:
        allowed = {row.date: tolerance.at(row.other) for row in rows}
    else:
        allowed = _rounding_noise(rows, published, rebase)
    apart = [row.date for row in rows if abs(row.level - row.other) > allowed[row.date]]
    return Shadow(comparison, tolerance, apart, list(_findings(run, rows, apart)) if apart else [])


def _rounding_noise(
    rows: list[Difference], published: Mapping[dt.date, Decimal], rebased: bool
) -> dict[dt.date, Decimal]:
    """Returns for each day the gap that rounding can explain, in points: half a step of each series."""
    theirs, first = _step(set(published.values())), rows[0]
    scale = abs(first.other / published[first.date])
    units = {row.date: (_last_place(row.level) + theirs * scale) / 2 for row in rows}
    if not rebased:
        return units
    # The rounding of the first day is in every rebased level, and grows with it.
    return {row.date: units[row.date] + units[first.date] * abs(row.other / first.other) for row in rows}


def _step(levels: set[Decimal]) -> Decimal:
    """Returns the step to which the levels were rounded, such as 0.01 or 0.05.

    A spreadsheet drops trailing zeros, so the level with the most places decides.
    """
    unit = min(map(_last_place, levels))
    return (
        unit * math.gcd(*(int(level / unit) for level in levels))
        if len(levels) >= _LEVELS_TO_SHOW_A_STEP
        else unit
    )


def _last_place(level: Decimal) -> Decimal:
    return ONE.scaleb(min(0, int(level.as_tuple().exponent)))


def _findings(run: Backtest, rows: list[Difference], apart: list[dt.date]) -> Iterator[Finding]:
    """Yields the first day on which the series part, and the day on which the gap grew most."""
    at = [row.date for row in rows].index(apart[0])
    first, beyond = rows[at], set(apart)
    back = next((row.date for row in rows[at:] if row.date not in beyond), None)
    outcome = f" They meet again on {back}." if back else " They stay apart." * (first is not rows[-1])
    if at:
        headline = f"They first part on {first.date}: {_gap(first, rows[at - 1])}.{outcome}"
        yield Finding(first.date, headline, account_of(run, rows[at - 1].date, first.date))
    else:
        headline = f"They differ on their first common day, {first.date}: {_gap(first)}.{outcome}"
        advice = "Check the base date and level, or pass --rebase to compare the moves from that day on."
        yield Finding(first.date, headline, [advice])
    growth = {(before, row): abs(row.difference) - abs(before.difference) for before, row in pairwise(rows)}
    before, row = max(growth, key=growth.__getitem__, default=(first, first))
    if row is not first and growth[before, row] > 0:
        headline = f"The gap grows most on {row.date}: {_gap(row, before)}."
        yield Finding(row.date, headline, account_of(run, before.date, row.date))


def _gap(row: Difference, before: Difference | None = None) -> str:
    text = f"{row.level:f} here and {row.other:f} published, {basis_points(row.difference, '+')}"
    return f"{text} after {basis_points(before.difference, '+')} on {before.date}" if before else text
