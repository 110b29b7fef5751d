"""Calendars of business days."""

import datetime as dt
from functools import cache
from typing import Annotated, Literal

from msgspec import Meta
from msgspec.structs import force_setattr

from engine.basics.errors import InputError
from engine.basics.fields import Table

DAY = dt.timedelta(days=1)
WRITTEN_YEARS = range(2000, 2076)  # The years whose holidays are written into a calendar when it is read.

Yearly = Annotated[
    str,
    Meta(
        pattern=r"^(\d{4}-)?\d\d-\d\d\Z",
        description='a date such as "2025-01-09", or a day of every year such as "12-24"',
    ),
]
HolidayYear = Annotated[
    str,
    Meta(
        pattern=r"^\S+ \d{4}( \d\d-\d\d)*\Z",
        description='a centre, a year and its holidays, such as "CH 2025 01-01 12-25"',
    ),
]
Roll = Literal["following", "preceding", "modified-following"]


class Calendar(Table, frozen=True, kw_only=True, cache_hash=True):
    """The business days: Monday to Friday, unless a day is a holiday in one of the `centres`.

    A centre is a country ("CH"), a region ("DE-HE") or an exchange ("XNYS"). `closed` lists further days off,
    and `open` lists days that are business days whatever the other keys say. `weekends = true` makes
    Saturdays and Sundays business days.

    `holidays` is filled in from the centres when the definition is first read, and is stored with it. So a
    log gives the same values whichever release of the holidays package is installed.
    """

    centres: tuple[str, ...] = ()  # A country ("CH"), a region ("DE-HE") or an exchange ("XNYS").
    closed: tuple[Yearly, ...] = ()
    open: tuple[Yearly, ...] = ()  # These days are business days whatever the other keys say.
    weekends: bool = False  # Whether Saturdays and Sundays are business days.
    holidays: tuple[HolidayYear, ...] = ()

    def __post_init__(self) -> None:
        force_setattr(self, "holidays", _holiday_lines(self, WRITTEN_YEARS))
        for text in self.closed + self.open:
            try:
                dt.date.fromisoformat(text if len(text) > 5 else f"2024-{text}")
            except ValueError:
                raise ValueError(f'"{text}" is not a date; the month comes before the day') from None
        if len(self.closed) > 5:  # With this many closed days, a month could be left without a business day.
            for year in sorted({*WRITTEN_YEARS, *(int(text[:4]) for text in self.closed if len(text) > 5)}):
                _business_days(self, year)

    def is_business_day(self, day: dt.date) -> bool:
        return day in _business_days(self, day.year)

    def month(self, year: int, month: int) -> list[dt.date]:
        """Returns the business days of a month, in order."""
        return sorted(day for day in _business_days(self, year) if day.month == month)

    def shift(self, day: dt.date, business_days: int) -> dt.date:
        step = DAY if business_days > 0 else -DAY
        for _ in range(abs(business_days)):
            day += step
            while not self.is_business_day(day):
                day += step
        return day

    def roll(self, day: dt.date, roll: Roll) -> dt.date:
        """Moves a day off to a business day. "modified-following" goes back rather than leave the month."""
        if self.is_business_day(day):
            return day
        following = self.shift(day, 1)
        if roll == "following" or (roll == "modified-following" and following.month == day.month):
            return following
        return self.shift(day, -1)


@cache
def _business_days(calendar: Calendar, year: int) -> frozenset[dt.date]:
    holidays = set(" ".join(_holiday_lines(calendar, range(year, year + 1))).split())

    def counts(day: dt.date) -> bool:
        names = {day.isoformat(), day.isoformat()[5:]}
        if names.intersection(calendar.open):
            return True
        weekend = day.weekday() > 4 and not calendar.weekends
        return not (weekend or names & holidays or names.intersection(calendar.closed))

    ordinals = range(dt.date(year, 1, 1).toordinal(), dt.date(year, 12, 31).toordinal() + 1)
    days = frozenset(filter(counts, map(dt.date.fromordinal, ordinals)))
    if len({day.month for day in days}) < 12:
        raise InputError(f"The calendar leaves a month of {year} without a business day; close fewer days.")
    return days


def _holiday_lines(calendar: Calendar, years: range) -> tuple[str, ...]:
    """Returns a line of holidays for each centre and year: the stored one, or else the package's."""
    own = {tuple(line.split()[:2]): line for line in calendar.holidays}
    return tuple(
        own.get((centre, str(year))) or _look_up(centre, years)[year]
        for centre in calendar.centres
        for year in years
    )


@cache
def _look_up(centre: str, years: range) -> dict[int, str]:
    lines = {year: f"{centre} {year}" for year in years}
    for day in sorted(day for day in _holidays(centre, years) if day.year in years):
        lines[day.year] += f" {day:%m-%d}"
    return lines


def _holidays(centre: str, years: range) -> frozenset[dt.date]:
    import holidays  # Slow to import, and many indices have no calendar.

    country, _, region = centre.partition("-")
    try:
        if centre in holidays.registry.EntityLoader.get_financial_codes():
            return frozenset(holidays.financial_holidays(centre, years=years))
        if country in holidays.registry.EntityLoader.get_country_codes():
            return frozenset(holidays.country_holidays(country, subdiv=region or None, years=years))
    except NotImplementedError:
        pass
    raise InputError(
        f'"{centre}" is not a known centre; write a country ("CH"), a region ("DE-HE") or an exchange '
        '("XNYS")'
    )
