"""The guides' business days, worked out without a holiday library. They are right from 2017 to 2026."""

from datetime import date, timedelta
from functools import cache

DAY = timedelta(days=1)
MONDAY, TUESDAY, THURSDAY, SATURDAY, SUNDAY = 0, 1, 3, 5, 6
EASTER = {
    2017: (4, 16),
    2018: (4, 1),
    2019: (4, 21),
    2020: (4, 12),
    2021: (4, 4),
    2022: (4, 17),
    2023: (4, 9),
    2024: (3, 31),
    2025: (4, 20),
    2026: (4, 5),
}
GOOD_FRIDAY, EASTER_MONDAY, ASCENSION, WHIT_MONDAY, CORPUS_CHRISTI = -2, 1, 39, 50, 60


def days(first, last):
    return [first + n * DAY for n in range((last - first).days + 1)]


def month_days(year, month):
    return [day for day in days(date(year, month, 1), date(year, month, 1) + 30 * DAY) if day.month == month]


def weekdays(year, month, weekday):
    return [day for day in month_days(year, month) if day.weekday() == weekday]


def business_days(year, month, is_open):
    return [day for day in month_days(year, month) if is_open(day)]


def following(day, is_open):
    """Returns the first business day after `day`."""
    return day + DAY if is_open(day + DAY) else following(day + DAY, is_open)


def preceding(day, is_open):
    """Returns the last business day before `day`."""
    return day - DAY if is_open(day - DAY) else preceding(day - DAY, is_open)


def _from_easter(day):
    return (day - date(day.year, *EASTER[day.year])).days


def _open_in_germany(day):
    return (
        day.weekday() < SATURDAY
        and (day.month, day.day) not in [(1, 1), (5, 1), (10, 3), (12, 25), (12, 26)]
        and _from_easter(day) not in [GOOD_FRIDAY, EASTER_MONDAY, ASCENSION, WHIT_MONDAY, CORPUS_CHRISTI]
        and day != date(2017, 10, 31)
    )


def open_in_frankfurt(day):
    return _open_in_germany(day) and (day.month, day.day) not in [(12, 24), (12, 31)]


def open_in_duesseldorf_and_zurich(day):
    return _open_in_germany(day) and (day.month, day.day) not in [(8, 1), (11, 1)]


def open_in_new_york(day):
    return day.weekday() < SATURDAY and day not in _new_york_holidays(day.year)


@cache
def _new_york_holidays(year):
    fixed = [date(year, 1, 1), date(year, 7, 4), date(year, 12, 25)] + [date(year, 6, 19)] * (year >= 2022)
    return {
        # A Saturday's holiday moves to Friday, but not into the year before.
        *(day + DAY * {SATURDAY: -1, SUNDAY: 1}.get(day.weekday(), 0) for day in fixed),
        weekdays(year, 1, MONDAY)[2],
        weekdays(year, 2, MONDAY)[2],
        date(year, *EASTER[year]) + GOOD_FRIDAY * DAY,
        weekdays(year, 5, MONDAY)[-1],
        weekdays(year, 9, MONDAY)[0],
        weekdays(year, 11, THURSDAY)[3],
        date(2018, 12, 5),  # Two national days of mourning.
        date(2025, 1, 9),
    }
