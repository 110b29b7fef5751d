"""Compares a backtest's levels with another series of levels."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from engine.backtest import DailyClose
from engine.basics.decimals import in_decimal_context, rounded
from engine.basics.errors import InputError

SIGNIFICANT = Decimal("0.03")  # The guides' "significant change".
_NAMED_DAYS = 5


class Difference(NamedTuple):
    """The two levels of one day. `difference` is `level / other - 1`."""

    date: dt.date
    level: Decimal
    other: Decimal
    difference: Decimal


@dataclass(frozen=True)
class Comparison:
    """Two series side by side.

    `rows` are the days that both have. If the other series was rebased, so are the levels in `only_other`.
    """

    name: str
    rows: list[Difference]
    only_ours: dict[dt.date, Decimal]
    only_other: dict[dt.date, Decimal]

    @property
    def largest(self) -> Difference:
        return max(self.rows, key=lambda row: abs(row.difference))

    @property
    def significant(self) -> bool:
        return abs(self.largest.difference) > SIGNIFICANT

    def __str__(self) -> str:
        largest = self.largest
        verdict = "a significant change, above 3%" if self.significant else "within 3%"
        return (
            f"Against {self.name}, over {counted(len(self.rows), 'day')}, the largest difference is "
            f"{largest.difference:+.2%} on {largest.date}: {verdict}."
        )

    def unmatched(self) -> Iterator[str]:
        """Yields a sentence for each series that has days which the other lacks."""
        first, last = self.rows[0].date, self.rows[-1].date
        for side, days in (("the backtest", self.only_ours), ("the other series", self.only_other)):
            before, after = sum(day < first for day in days), sum(day > last for day in days)
            between = [str(day) for day in days if first < day < last]
            named = ", ".join(between[:_NAMED_DAYS]) + (" and more" if len(between) > _NAMED_DAYS else "")
            parts = {
                f"before {first}": before,
                f"between the common days ({named})": len(between),
                f"after {last}": after,
            }
            if days:
                listed = ", ".join(f"{counted(n, 'day')} {where}" for where, n in parts.items() if n)
                yield f"Not compared, since only {side} has a level: {listed}."


@in_decimal_context
def compared(
    closes: Sequence[DailyClose], name: str, other: Mapping[dt.date, Decimal], rebase: bool
) -> Comparison:
    """Compares the days that both series have.

    `rebase` scales the other to meet ours on the first of them.
    """
    ours = {close.date: close.level for close in closes}
    other = {day: level for day, level in other.items() if level}
    common = [day for day in ours if day in other]
    if not common:
        has = f" Its levels run from {min(other)} to {max(other)}." if other else " It holds none at all."
        raise InputError(f"{name} has no level on any day from {closes[0].date} to {closes[-1].date}.{has}")
    if rebase:
        level, theirs = ours[common[0]], other[common[0]]
        if not level:
            raise InputError(f"{name} cannot be rebased on {common[0]}, since the index is 0 on that day.")
        name = f"{name}, rebased on {common[0]}"
        other = {day: rounded(each * level / theirs, 8).normalize() for day, each in other.items()}
    return Comparison(
        name,
        [Difference(day, ours[day], other[day], rounded(ours[day] / other[day] - 1, 8)) for day in common],
        only_ours={day: level for day, level in ours.items() if day not in other},
        only_other={day: level for day, level in other.items() if day not in ours},
    )


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"
