"""Parses dates and times as people and programs write them."""

import contextlib
import datetime as dt
import re
from collections.abc import Callable
from decimal import Decimal
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from engine.basics.errors import InputError
from engine.basics.times import DAY, MILLISECOND, SECOND, time_zone, to_datetime, to_micros
from feeds.files.coded import Coded
from feeds.files.numbers import MISSING
from feeds.files.options import ReadOptions
from feeds.files.sheet import Chunk, Column, distinct, is_text
from feeds.files.titles import zone_in

T = TypeVar("T")
NO_TIME = np.iinfo(np.int64).min

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_GERMAN = {"mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*([AP]M)?\s*(?:(Z|UTC|GMT)?\s*([+-]\d\d(?::?\d\d)?)?)"
_MOMENT = re.compile(
    rf"(?:[A-Z]+day,? |[A-Z]{{3}}, )?(?P<day>.+?)(?:(?:T|D|,?\s+)(?P<clock>{_CLOCK}))?", re.I
)
_ISO_DATE = re.compile(r"[12]\d{3}-\d\d-\d\d", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_NAMED = re.compile(r"(?:(\d\d?)\.?[- ]?([^\W\d]{3,})\.?|([^\W\d]{3,})\.? (\d\d?))(?:, |[- ])?(\d{4}|\d\d)")
_TWO_DIGIT_YEAR = (
    "could have its year first or last. If it is last, pass --day-first or --month-first. "
    "If it is first, write years with four digits."
)
_SPREADSHEET_EPOCH = -25_569 * DAY
_FIRST_EPOCH = 10**8  # This is 1973 in seconds. Each finer unit has three more digits.


class TimeReader:
    """Reads the dates and times of one sheet. They must all have day and month in the same order."""

    def __init__(self, options: ReadOptions) -> None:
        self._day_first, self._zone = options.day_first, time_zone(options.zone or "UTC")
        self._order_given = options.day_first is not None

    def written(self, chunk: Chunk, name: str) -> Coded[dt.datetime | None]:
        """Returns the times with the offsets that the file gives, so that each keeps its written day."""
        column = chunk.columns[name]
        if pa.types.is_timestamp(column.type):
            column = column.cast(pa.timestamp("us", column.type.tz), safe=False)
        return Coded(*self._each(chunk, name, column, lambda moment: moment))

    def instants(self, chunk: Chunk, name: str) -> NDArray[np.int64]:
        """Returns the times in microseconds since 1970, with `NO_TIME` for an empty cell."""
        column = chunk.columns[name]
        if (clean := self._fast_instants(column)) is not None:
            return clean
        moments, codes = self._each(chunk, name, column, lambda moment: _instant(moment, self._zone))
        return np.array([NO_TIME if moment is None else moment for moment in moments], np.int64)[codes]

    def _fast_instants(self, column: Column) -> NDArray[np.int64] | None:
        """Converts a whole column of ISO times, typed times or whole epochs at once, or returns None."""
        if column.null_count:
            return None
        if is_text(column) and re.match(r"\d{4}-\d\d-\d\dD", column[0].as_py()):  # As kdb+ writes times.
            column = pc.replace_substring(column, "D", "T")
        zones = ["UTC", None] if str(self._zone) == "UTC" else ["UTC"]
        if pa.types.is_timestamp(column.type):
            zones = [column.type.tz] if column.type.tz or None in zones else []
        elif not is_text(column):
            zones = []
        for zone in zones:
            with contextlib.suppress(pa.ArrowInvalid):
                # Try one cell first, since a whole column is slow to fail.
                column[:1].cast(pa.timestamp("ns", zone))
                return np.asarray(column.cast(pa.timestamp("ns", zone)).cast(pa.int64()).to_numpy() // 1000)
        if is_text(column) or pa.types.is_integer(column.type):
            with contextlib.suppress(pa.ArrowInvalid):
                column[:1].cast(pa.int64())
                epochs = column.cast(pa.int64()).to_numpy()
                if (unit := _unit(int(epochs.min()))) and unit == _unit(int(epochs.max())):
                    return np.asarray(epochs // 1000 if unit == 1 else epochs * (unit // 1000))
        return None

    def _each(
        self, chunk: Chunk, name: str, column: Column, convert: Callable[[dt.datetime], T]
    ) -> tuple[list[T | None], NDArray[np.int32]]:
        texts, codes = distinct(column)
        if self._day_first is None:
            self._day_first = _order_in(texts)
        if not self._order_given and (code := _year_may_be_first(texts)) is not None:
            chunk.fail(int(np.argmax(codes == code)), f'"{texts[code]}" {_TWO_DIGIT_YEAR}')
        moments, from_text = [], is_text(column)
        for code, text in enumerate(texts):
            try:
                moments.append(None if text.lower() in MISSING else convert(self._parse(text, from_text)))
            except ValueError as error:
                chunk.fail(int(np.argmax(codes == code)), f'"{text}" {error}')
        return moments, codes

    def _parse(self, text: str, from_text: bool) -> dt.datetime:
        if _ISO_DATE.fullmatch(text):
            with contextlib.suppress(ValueError):  # The general way below says what is wrong with it.
                return dt.datetime.fromisoformat(text)
        if re.fullmatch(r"\d+([.,]\d+)?([eE]\+?\d\d?)?", text) and not _YEAR_FIRST.fullmatch(text):
            return _from_number(text, from_text)
        parts = _MOMENT.fullmatch(text)
        year, month, day = self._day(parts["day"] if parts else text)
        try:
            moment = dt.datetime(year + (0 if year > 99 else 2000 if year < 69 else 1900), month, day)  # noqa: DTZ001
            return _at(moment, *parts.groups()[2:]) if parts and parts["clock"] else moment
        except ValueError as error:
            raise ValueError(f"is not a real date or time: {error}. Correct it.") from None

    def _day(self, text: str) -> tuple[int, int, int]:
        if found := _YEAR_FIRST.fullmatch(text):
            year, month, day = map(int, filter(None, found.groups()))
            return year, month, day
        if found := _YEAR_LAST.fullmatch(text):
            first, second = int(found[1]), int(found[3])
            if found[2] == "-" and len(found[4]) == 2 and not self._order_given:
                raise ValueError(_TWO_DIGIT_YEAR)
            # With dots the day comes first by default, since nobody writes 12.31.
            day_first = found[2] == "." if self._day_first is None else self._day_first
            if self._day_first is None and found[2] != "." and first != second and min(first, second):
                readings = f"{first} {_MONTHS[second - 1].title()} or {second} {_MONTHS[first - 1].title()}"
                raise ValueError(f"could be {readings}. Pass --day-first or --month-first.")
            day, month = (first, second) if day_first else (second, first)
            if month > 12 >= day:
                own, expected = ("month", "day") if day_first else ("day", "month")
                if self._order_given:
                    raise ValueError(f"has its {own} first, but --{expected}-first was given.")
                raise ValueError(
                    f"has its {own} first, but an earlier date has its {expected} first. "
                    "Write them all in one order."
                )
            return int(found[4]), month, day
        if found := _NAMED.fullmatch(text):
            name = (found[2] or found[3]).lower()[:3]
            months = {month[:3]: number for number, month in enumerate(_MONTHS, 1)} | _GERMAN
            if name in months:
                return int(found[5]), months[name], int(found[1] or found[4])
        raise ValueError("is not a date or time. Write it like 2023-03-11 or 2023-03-11T15:00:00Z.")


def zone_of_column(file: str, title: str, options: ReadOptions) -> str:
    """Returns the zone of a column's times that have no offset. "Time (CET)" is too vague, and is refused."""
    named = zone_in(title)
    if named in ("UTC", "GMT"):
        return "UTC"
    if named and options.zone in (None, "UTC"):
        raise InputError(
            f'{file}: the column "{title}" is not in UTC. Pass its zone, as in --zone Europe/Berlin.'
        )
    return options.zone or "UTC"


def join_date_and_time(dates: Column, times: Column) -> Column | None:
    """Returns the two columns joined as one, or None if the second does not hold times of day."""
    if not re.match(r"\s*\d\d?:\d\d", str(times[0].as_py())):
        return None
    days = pc.replace_substring_regex(dates.cast(pa.string()), r"[T ]00:00:00(\.0+)?$", "")
    return pc.binary_join_element_wise(days, times.cast(pa.string()).fill_null(""), " ")


def order_in_day(chunk: Chunk, name: str, options: ReadOptions) -> list[int] | None:
    """Returns sort keys for a column of times such as 09:30, 093000 or full stamps, or else None."""
    texts, codes = distinct(chunk.columns[name])
    if all(re.fullmatch(r"\d{0,6}", text) for text in texts):
        return [int(texts[code] or 0) for code in codes.tolist()]
    clocks = [re.match(_CLOCK, text or "0:00", re.IGNORECASE) for text in texts]
    with contextlib.suppress(InputError, ValueError):
        if not all(clocks):
            return list(TimeReader(options).instants(chunk, name).tolist())
        times = [_instant(_at(to_datetime(0), *clock.groups()), dt.UTC) for clock in clocks if clock]
        return [times[code] for code in codes.tolist()]
    return None


def time_of_day(text: str, day: dt.date, zone: dt.tzinfo) -> dt.datetime | None:
    """Returns a time of day on that day, in UTC. The cell may repeat the date."""
    if text.lower() in MISSING:
        return None
    if not (parts := re.fullmatch(rf"(?:{day}[T ])?{_CLOCK}", text, re.IGNORECASE)):
        raise ValueError(f"is not a time of day on {day}. Write it like 14:30, or leave the cell empty.")
    try:
        moment = _at(dt.datetime.combine(day, dt.time()), *parts.groups())
    except ValueError as error:
        raise ValueError(f"is not a real time: {error}. Correct it.") from None
    return to_datetime(_instant(moment, zone))


def _instant(moment: dt.datetime, zone: dt.tzinfo) -> int:
    if not moment.tzinfo:
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise ValueError(
                f"is skipped or repeated by a clock change in {zone}. Write the times with their UTC offset."
            )
    return to_micros(moment)


def _year_may_be_first(texts: list[str]) -> int | None:
    """Returns the position of a date such as 24/03/11 if the dates lie closer together read year first."""
    found = {at: parts for at, text in enumerate(texts) if (parts := _YEAR_LAST.match(text))}
    if not found or any(len(parts[4]) != 2 or len(parts[1]) != 2 for parts in found.values()):
        return None
    try:
        days = [dt.date(2000 + int(p[1]), int(p[3]), int(p[4])) for p in found.values()]
    except ValueError:
        return None
    first, last = ({parts[group] for parts in found.values()} for group in (1, 4))
    # 31/12/19, 31/12/20 and so on would be in 2031.
    plausible = max(days).year <= dt.datetime.now(dt.UTC).year + 1
    return next(iter(found)) if plausible and len(first) < len(last) else None


def _order_in(texts: list[str]) -> bool | None:
    """Says whether the day comes before the month, or returns None if no date shows it."""
    for text in texts:
        if (found := _YEAR_LAST.match(text)) and max(int(found[1]), int(found[3])) > 12:
            return int(found[1]) > 12
    return None


def _unit(epoch: int) -> int | None:
    """Returns an epoch's unit in nanoseconds. It is None for no epoch, or a date such as 202303111500."""
    if re.fullmatch(r"20[0-3]\d(0[1-9]|1[0-2])([0-2]\d|3[01])([01]\d|2[0-3])([0-5]\d)?", str(epoch)):
        return None
    for step, unit in enumerate((10**9, 10**6, 10**3, 1)):
        if _FIRST_EPOCH * 1000**step <= epoch < 90 * _FIRST_EPOCH * 1000**step:
            return unit
    return None


def _from_number(text: str, from_text: bool) -> dt.datetime:
    number = Decimal(text.replace(",", "."))
    if from_text and "e" in text.lower() and len(number.as_tuple().digits) < 10:
        raise ValueError("is a time that a spreadsheet has rounded. Export the file again from its source.")
    if 10_000 < number < 100_000:  # This is a spreadsheet's day number, accurate to a millisecond.
        return to_datetime(_SPREADSHEET_EPOCH + round(number * DAY / MILLISECOND) * MILLISECOND).replace(
            tzinfo=None
        )
    if not (unit := _unit(int(number))):
        raise ValueError("is not a time in seconds, ms, µs or ns since 1970. Correct it.")
    top, bottom = number.as_integer_ratio()
    return to_datetime(top * unit // (bottom * 1000))


def _at(
    day: dt.datetime, hour: str, minute: str, second: str, fraction: str, half: str, utc: str, offset: str
) -> dt.datetime:
    hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
    zone = dt.datetime.strptime(offset.ljust(5, "0"), "%z").tzinfo if offset else dt.UTC if utc else None
    micros = int(Decimal(f"0.{fraction or 0}") * SECOND)
    return day.replace(
        hour=hours, minute=int(minute), second=int(second or 0), microsecond=micros, tzinfo=zone
    )
