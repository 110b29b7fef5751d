"""Times and durations. The engine counts integer microseconds since the epoch; messages use UTC datetimes."""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Annotated
from zoneinfo import ZoneInfo

from msgspec import Meta

from engine.basics.errors import InputError

MILLISECOND = 1_000
SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
YEARS = range(1900, 2101)  # The years that a calendar covers.

Duration = Annotated[str, Meta(pattern=r"^\d{1,6}[smhd]$", description='a duration such as "15s" or "1h"')]
ClockTime = Annotated[
    str, Meta(pattern=r"^([01]\d|2[0-3]):[0-5]\d(:[0-5]\d)?$", description='a time of day such as "16:00"')
]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_UNITS = {"s": SECOND, "m": MINUTE, "h": HOUR, "d": DAY}


@lru_cache(256)
def span(duration: str) -> int:
    """Returns the length of a `Duration` in microseconds."""
    if not duration[:-1].isdecimal() or duration[-1] not in _UNITS:
        raise InputError(f'"{duration}" is not a duration. Write it like 15s, 5m, 1h or 7d.')
    return int(duration[:-1]) * _UNITS[duration[-1]]


def to_micros(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND


@lru_cache(64)  # All indices ask for the same few times at a boundary.
def to_datetime(micros: int) -> datetime:
    return _EPOCH + _MICROSECOND * micros


def format_time(micros: int) -> str:
    return to_datetime(micros).isoformat().replace("+00:00", "Z")


def parse_time(text: str) -> int:
    """Parses an ISO time or date into microseconds. It is taken as UTC unless it has an offset."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f'"{text}" is not a time. Write it like 2023-03-11T15:00:00Z.') from None
    return to_micros(moment if moment.tzinfo else moment.replace(tzinfo=UTC))


def parse_day(text: str, option: str) -> date:
    """Parses the date given for an option such as `--from`. A time stands for its UTC date."""
    try:
        day = to_datetime(parse_time(text)).date()
    except (InputError, OverflowError):
        raise InputError(f'{option} "{text}" is not a date. Write it like 2026-01-31.') from None
    if day.year not in YEARS:
        raise InputError(f"{option} {day} is outside the years {YEARS[0]} to {YEARS[-1]}.")
    return day


@lru_cache(256)
def time_zone(name: str) -> tzinfo:
    """Returns the zone for an IANA name, or for a fixed offset such as `UTC+1` or `UTC-03:30`."""
    if fixed := re.fullmatch(r"(?:UTC)?([+-])([01]?\d)(?::([0-5]\d))?", name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(offset if fixed[1] == "+" else -offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f'"{name}" is not a time zone. Write it like Europe/Berlin or UTC+1.') from None


@lru_cache(64)
def local_day(micros: int, zone: str) -> date:
    return to_datetime(micros).astimezone(time_zone(zone)).date()


@lru_cache(1024)
def wall_clock(day: date, clock: str, zone: str) -> int:
    """Returns the instant at which clocks in `zone` show `clock` on `day`.

    When daylight saving repeats that time, the first one counts. When it skips it, the result is an hour
    later.
    """
    return to_micros(datetime.combine(day, time.fromisoformat(clock), time_zone(zone)))
