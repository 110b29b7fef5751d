"""Finds funding rates that jump, or that are given in basis points or as a fraction instead of per cent."""

import datetime as dt
from bisect import bisect_right

from engine.basics.decimals import from_float
from engine.data.reference import Series
from engine.rules.checks.limits import Checks
from engine.rules.checks.suspicion import Suspicion, shown

_HIGHEST = 100  # Per cent.
# Near zero a rate can change by any factor, so a change of unit shows only if one side is over 1%.
_OTHER_UNIT, _CLEAR_OF_ZERO = 20, 1
_RECENT_ROWS = 5  # This is more rows than can lie between two closes.


def odd_funding(rates: Series, limits: Checks, name: str, dated: dt.date) -> Suspicion | None:
    """Checks the rate of that date. A jump in the last few rows counts, unless the rate has come back."""
    values, last = rates.values, bisect_right(rates.days, dated.toordinal()) - 1

    def far(one: int, other: int) -> bool:
        low, high = sorted((abs(values[one]), abs(values[other])))
        other_unit = high > _CLEAR_OF_ZERO and high > _OTHER_UNIT * low
        return other_unit or abs(values[one] - values[other]) > limits.funding_points

    def found(at: int, what: str) -> Suspicion:
        date = dt.date.fromordinal(rates.days[at])
        reason = f"The {name} rate {what} {shown(from_float(values[at]))}% on {date}."
        return Suspicion("funding", name, date, reason, lasts="always")  # Later levels are chained to it.

    if abs(values[last]) > _HIGHEST:
        while last and abs(values[last - 1]) > _HIGHEST:
            last -= 1  # The whole run of such rows gets one doubt, and needs one confirmation.
        return found(last, "was as far from zero as")
    for at in range(last, max(0, last - _RECENT_ROWS), -1):
        if far(at - 1, at):
            back = any(not far(before, last) for before in range(max(0, at - 2 * _RECENT_ROWS), at))
            return None if back else found(at, f"went from {shown(from_float(values[at - 1]))}% to")
    return None
