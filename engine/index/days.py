"""Calculation days according to the data. They differ from the definition's only if they are "priced"."""

import datetime as dt
from bisect import bisect_left

from engine.basics.errors import UnavailableError
from engine.data.reference import ReferenceData, Series
from engine.definition import Definition


class NoCloseDueError(UnavailableError):
    """The data has no close for the day, so it is not a calculation day and nothing is missing."""


def has_close(definition: Definition, reference: ReferenceData, day: dt.date) -> bool:
    if definition.calculation_days != "priced":
        return definition.calculates_on(day)
    return any(series.has(day, day) for series in _series(definition, reference))


def closes_between(
    definition: Definition, reference: ReferenceData, first: dt.date, last: dt.date
) -> list[dt.date]:
    days = map(dt.date.fromordinal, range(first.toordinal(), last.toordinal() + 1))
    return [day for day in days if has_close(definition, reference, day)]


def closes_before(definition: Definition, reference: ReferenceData, day: dt.date, count: int) -> dt.date:
    """Returns the day `count` calculation days before `day`. Before the data begins, every day counts."""
    if definition.calculation_days != "priced" or not count:
        return definition.shift(day, -count)
    known = {ordinal for series in _series(definition, reference) for ordinal in series.days}
    days = sorted({*known, day.toordinal()})
    at = bisect_left(days, day.toordinal()) - count
    return dt.date.fromordinal(days[at] if at >= 0 else days[0] + at)


def _series(definition: Definition, reference: ReferenceData) -> list[Series]:
    """Returns the price series of the stated assets, and of any that replace them."""
    assets = list(definition.layers[0].units)
    for asset in assets:
        events = reference.events_of(asset, dt.date.min, dt.date.max)
        assets += {e.other for e in events if e.kind == "replacement" and e.other} - set(assets)
    return [reference.prices[asset] for asset in assets if asset in reference.prices]
