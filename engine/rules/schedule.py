"""When an index is reviewed and rebalanced."""

import datetime as dt
from calendar import monthrange
from collections.abc import Iterator
from itertools import count, pairwise
from typing import Annotated, Literal, NamedTuple, get_args

from msgspec import Meta

from engine.basics.errors import InputError
from engine.basics.fields import Table
from engine.basics.times import YEARS
from engine.rules.calendar import DAY, Calendar, Roll
from engine.rules.rule import Rule

WeekdayName = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
Lag = Annotated[int, Meta(ge=0, le=120)]
Month = Annotated[int, Meta(ge=1, le=12)]


class Cycle(NamedTuple):
    """One review and the rebalance that follows from it."""

    review: dt.date
    rebalance: dt.date
    month: int  # The scheduled month, as `12 * year + month - 1`, even if the days have rolled out of it.
    weighting: dt.date | None = None  # The day on which the weights are fixed, if that is after the review.
    selects: bool = True  # If false, the review keeps the members and only resets their weights.


def unscheduled(day: dt.date) -> Cycle:
    """Returns a cycle whose review and rebalance are both on `day`, outside any schedule."""
    return Cycle(day, day, _month_of(day))


class _InMonth(Rule, frozen=True, kw_only=True):
    """The base of the rules that pick a day within a month."""

    month_offset: Annotated[int, Meta(ge=-3, le=3)] = 0  # -1 is the month before the scheduled one.

    def on(self, calendar: Calendar, month: int) -> dt.date:
        year, index = divmod(month + self.month_offset, 12)
        return self._in(calendar, year, index + 1)

    def _in(self, calendar: Calendar, year: int, month: int) -> dt.date:
        raise NotImplementedError


class BusinessDay(_InMonth, frozen=True, kw_only=True, tag="business-day"):
    """The `nth` business day of the month: 1 is the first, and -1 is the last.

    If the month has too few, its last is taken (its first, when counting backwards). `month_offset = -1`
    picks the day in the month before the scheduled one.
    """

    nth: Annotated[int, Meta(ge=-31, le=31)]

    def __post_init__(self) -> None:
        _check_nth(self.nth)

    def _in(self, calendar: Calendar, year: int, month: int) -> dt.date:
        return _nth(calendar.month(year, month), self.nth)


class Weekday(_InMonth, frozen=True, kw_only=True, tag="weekday"):
    """The `nth` such `weekday` of the month, such as the third Friday. -1 is the last.

    If that is not a business day, `roll` says which way it moves. `month_offset = -1` picks the day in the
    month before the scheduled one.
    """

    weekday: WeekdayName
    nth: Annotated[int, Meta(ge=-4, le=4)]
    roll: Roll = "following"

    def __post_init__(self) -> None:
        _check_nth(self.nth)

    def _in(self, calendar: Calendar, year: int, month: int) -> dt.date:
        first, length = monthrange(year, month)
        days = range(1 + (get_args(WeekdayName).index(self.weekday) - first) % 7, length + 1, 7)
        return calendar.roll(_nth([dt.date(year, month, day) for day in days], self.nth), self.roll)


class DayOfMonth(_InMonth, frozen=True, kw_only=True, tag="day"):
    """A fixed `day` of the month, or the last day of a month that is too short for it.

    If that is not a business day, `roll` says which way it moves. `month_offset = -1` picks the day in the
    month before the scheduled one.
    """

    day: Annotated[int, Meta(ge=1, le=31)]
    roll: Roll = "following"

    def _in(self, calendar: Calendar, year: int, month: int) -> dt.date:
        return calendar.roll(dt.date(year, month, min(self.day, monthrange(year, month)[1])), self.roll)


class _Counted(Rule, frozen=True):
    """The base of the rules that count from another day: first calendar days, then business days."""

    business_days: Lag = 0
    days: Lag = 0
    roll: Roll = "following"

    def _counted(self, calendar: Calendar, day: dt.date, direction: int) -> dt.date:
        if self.days:
            day = calendar.roll(day + direction * self.days * DAY, self.roll)
        return calendar.shift(day, direction * self.business_days)


class AfterReview(_Counted, frozen=True, tag="after-review"):
    """A day that is counted forwards from the review.

    Calendar `days` are counted first, `roll` moves the result to a business day, and then `business_days` are
    counted.
    """

    def counted_from(self, calendar: Calendar, review: dt.date) -> dt.date:
        return self._counted(calendar, review, 1)


class BeforeRebalance(_Counted, frozen=True, tag="before-rebalance"):
    """A day that is counted backwards from the rebalance.

    Calendar `days` are counted first, `roll` moves the result to a business day, and then `business_days` are
    counted.
    """

    def counted_from(self, calendar: Calendar, rebalance: dt.date) -> dt.date:
        return min(rebalance, self._counted(calendar, rebalance, -1))


class Schedule(Table, frozen=True, kw_only=True):
    """When the index is reviewed and rebalanced: once in each of the `months`.

    The `review` chooses the components on the data of the day before, and they are bought at the close of the
    `rebalance` day. The rebalance waits until at least `notice` business days after the review. `first` is an
    extra review and rebalance, with none before it.

    `weighting` fixes the weights on a later day than the review. With `selection_months`, the components
    change only in those months, and the other `months` only reset the weights.
    """

    months: Annotated[tuple[Month, ...], Meta(min_length=1)] = tuple(range(1, 13))
    review: BusinessDay | Weekday | DayOfMonth | BeforeRebalance = BeforeRebalance(0)
    rebalance: BusinessDay | Weekday | DayOfMonth | AfterReview
    notice: Lag = 0
    first: dt.date | None = None
    weighting: BusinessDay | Weekday | DayOfMonth | BeforeRebalance | AfterReview | None = None
    selection_months: tuple[Month, ...] = ()

    def __post_init__(self) -> None:
        if self.first and self.first.year not in YEARS:
            raise ValueError(f"first must be in the years {YEARS[0]} to {YEARS[-1]}")
        if isinstance(self.review, BeforeRebalance) and isinstance(self.rebalance, AfterReview):
            raise ValueError(
                "review and rebalance each count from the other; give one of them a day of the month"
            )
        if strays := sorted(set(self.selection_months) - set(self.months)):
            raise ValueError(
                f"selection_months has {', '.join(map(str, strays))}, which months does not list"
            )

    def cycle(self, calendar: Calendar, month: int) -> Cycle:
        if isinstance(self.rebalance, AfterReview):
            assert not isinstance(self.review, BeforeRebalance)
            review = self.review.on(calendar, month)
            rebalance = self.rebalance.counted_from(calendar, review)
        else:
            rebalance = self.rebalance.on(calendar, month)
            if isinstance(self.review, BeforeRebalance):
                review = self.review.counted_from(calendar, rebalance)
            else:
                review = self.review.on(calendar, month)
        rebalance = max(rebalance, calendar.shift(review, self.notice))
        weighting = min(max(self._weighting_day(calendar, month, review, rebalance), review), rebalance)
        if self.selection_months and month % 12 + 1 not in self.selection_months:
            return Cycle(weighting, rebalance, month, selects=False)
        return Cycle(review, rebalance, month, weighting if weighting > review else None)

    def _weighting_day(self, calendar: Calendar, month: int, review: dt.date, rebalance: dt.date) -> dt.date:
        if isinstance(self.weighting, AfterReview | BeforeRebalance):
            since = review if isinstance(self.weighting, AfterReview) else rebalance
            return self.weighting.counted_from(calendar, since)
        return self.weighting.on(calendar, month) if self.weighting else review

    def after(self, calendar: Calendar, day: dt.date) -> Iterator[Cycle]:
        """Yields every cycle whose review comes after `day`."""
        if self.first and day < self.first:
            yield unscheduled(self.first)
            day = self.first
        for month in count(_month_of(day) - 4):
            if month % 12 + 1 in self.months and (cycle := self.cycle(calendar, month)).review > day:
                yield cycle

    def last(self, calendar: Calendar, day: dt.date, *, selecting: bool = False) -> Cycle | None:
        """Returns the last cycle that is rebalanced by `day`.

        With `selecting`, it must also choose members.
        """
        found = None
        for cycle in self.after(calendar, day - dt.timedelta(days=600)):
            if cycle.rebalance > day:
                break
            found = cycle if cycle.selects or not selecting else found
        return found

    def check(self, calendar: Calendar) -> None:
        """Refuses a review that always comes after its rebalance, which means a forgotten `month_offset`."""
        if self.weighting:
            self._check_weighting(calendar)
        if isinstance(self.review, BeforeRebalance) or isinstance(self.rebalance, AfterReview):
            return
        months = [12 * 2024 + month - 1 for month in self.months]
        if all(self.review.on(calendar, month) > self.rebalance.on(calendar, month) for month in months):
            raise InputError(
                "the review comes after the rebalance; to hold it in the month before, give it "
                "month_offset = -1"
            )

    def _check_weighting(self, calendar: Calendar) -> None:
        months = [month for month in range(12 * 2024, 12 * 2052) if month % 12 + 1 in self.months]
        cycles = [self.cycle(calendar, month) for month in months[: 2 * len(self.months)]]
        if not any(
            c.review <= self._weighting_day(calendar, c.month, c.review, c.rebalance) <= c.rebalance
            for c in cycles
            if c.selects
        ):
            raise InputError("schedule.weighting must be a day from the review to the rebalance")
        every = (self.cycle(calendar, month) for month in months if self.selection_months)
        if any(later.review <= cycle.review for cycle, later in pairwise(every)):
            raise InputError(
                "a review would come before the previous month's weights are set; move the review closer "
                "to its rebalance"
            )


def _month_of(day: dt.date) -> int:
    return 12 * day.year + day.month - 1


def _check_nth(nth: int) -> None:
    if nth == 0:
        raise ValueError("nth cannot be 0; it counts forwards from 1, or backwards from -1")


def _nth(days: list[dt.date], nth: int) -> dt.date:
    return days[min(nth, len(days)) - 1] if nth > 0 else days[max(nth, -len(days))]
