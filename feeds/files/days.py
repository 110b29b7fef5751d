"""Decides which day a daily row belongs to when it has a time stamp rather than a plain date.

- A stamp at midnight, or in the last minute of a day, belongs to the day that is written.
- Any other stamp in UTC, such as an epoch, belongs to its day in --zone. One with an offset keeps its day.
- Stamps that run from Sunday to Thursday are usually a day early: they are local midnights or openings,
  seen from further west. In UTC they are refused unless the user has given the zone.
- If a day has several rows, the latest is the close.
"""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.basics.times import time_zone
from feeds.files.coded import Coded
from feeds.files.options import ReadOptions, Warn
from feeds.files.sheet import Chunk

_DAY = dt.timedelta(days=1)
_MIDNIGHT = dt.time()
_FRIDAY, _SATURDAY, _SUNDAY = 4, 5, 6
_FIRST_HOUR_OF_TOMORROW = 10  # From this hour in UTC, it is already the next day somewhere.
_EVENING = 17  # Currencies and futures open at or after this hour, for the next day.


class Days(NamedTuple):
    dates: Sequence[dt.date | None]  # None for a row that is not the close of any day.
    superseded: frozenset[int] = frozenset()  # The rows that a later row of the same day replaces.
    shared: frozenset[int] = frozenset()  # All rows of the days that have several.


class DayFinder:
    """Finds the day of each row from one column of dates, separately for each series that uses it."""

    def __init__(
        self,
        chunk: Chunk,
        stamps: Coded[dt.datetime],
        options: ReadOptions,
        warn: Warn,
        order: list[int] | None = None,
        *,
        closes_at_next_midnight: bool = False,
    ) -> None:
        self._chunk, self.stamps, self._warn = chunk, stamps, warn
        self._zone = time_zone(options.zone) if options.zone else None
        self._told: set[str] = set()
        # This comes from a column of times beside the dates.
        self._order = order or Coded.repeated(0, len(stamps))
        self._timed = bool(order) or any(stamp.time() != _MIDNIGHT for stamp in stamps.values)
        self._dates: Coded[dt.date | None] = stamps.map(dt.datetime.date)
        if closes_at_next_midnight:  # The last row may have the present price, which closes no day.
            self._dates = stamps.map(lambda s: s.date() - _DAY if s.time() == _MIDNIGHT else None)
            self._timed = False

    def closes(self, series: Sequence[str], filled: Sequence[object] | NDArray[np.bool_]) -> Days:
        """Returns the rows' days. `series` names each row's series, and `filled` marks rows with a value."""
        if not self._timed:
            return Days(self._dates)
        dates, superseded, shared = list(self._dates), set(), set()
        for name, rows in _rows_by(series).items():
            by_day: dict[dt.date, list[int]] = {}
            for row, stamp in zip(rows, self._local(name, rows), strict=True):
                dates[row] = stamp.date()
                if filled[row]:
                    by_day.setdefault(stamp.date(), []).append(row)
            ends = {day: max(map(self._moment, own)) for day, own in by_day.items()}
            for day, own in by_day.items():
                if earlier := [row for row in own if self._moment(row) < ends[day]]:
                    superseded.update(earlier)
                    shared.update(own)
            if shared and "several" not in self._told:
                self._tell_of_several(name, {day: end[0] for day, end in ends.items()})
        return Days(dates, frozenset(superseded), frozenset(shared))

    def dates(self, series: Sequence[str]) -> Sequence[dt.date | None]:
        return self.closes(series, [False] * len(series)).dates

    def moments(self) -> list[tuple[dt.datetime, int]]:
        """Returns a key for each row that is equal only for rows of the same time."""
        return list(zip(self.stamps, self._order, strict=True))

    def _moment(self, row: int) -> tuple[dt.datetime, int]:
        stamp = self.stamps[row]
        return stamp if stamp.tzinfo else stamp.replace(tzinfo=self._zone or dt.UTC), self._order[row]

    def _local(self, name: str, rows: list[int]) -> list[dt.datetime]:
        """Returns the stamps of one series, converted to the time zone whose days are meant."""
        written = [_unless_end_of_utc_day(self.stamps[row]) for row in rows]
        intraday = len(set(written)) > 1.5 * len({stamp.date() for stamp in written})
        local, zone = written, self._zone
        if zone:
            local = [
                s.astimezone(zone) if _in_utc(s) and (intraday or not _is_whole_day(s)) else s
                for s in written
            ]
        if intraday:
            return local
        if _on_weekends(local) and not _on_weekends(written) and _span(written) > 6:
            return written  # --zone would move these onto weekends, so it is meant for another file.
        if _run_from_sunday(local):
            return self._from_sunday(name, rows, local)
        late = [s for s in written if _in_utc(s) and _may_be_tomorrow(s) and s.minute % 30 == s.second == 0]
        proven = any(stamp.weekday() == _FRIDAY for stamp in late) and not _on_weekends(late)
        if late and not zone and not proven:
            self._tell(
                "late",
                f"{name} has the time {_shown(late[0])}, which is read as a row of {late[0].date()}. "
                "Further east that is already the next day. Pass the market's time zone, as in "
                "--zone Asia/Tokyo or --zone UTC.",
            )
        return local

    def _from_sunday(self, name: str, rows: list[int], local: list[dt.datetime]) -> list[dt.datetime]:
        """Handles a series that runs from Sunday to Thursday: moves it, refuses it, or accepts it."""
        at = min(
            (at for at, s in enumerate(local) if s.weekday() == _SUNDAY), key=lambda at: local[at].date()
        )
        pattern = f"the times of {name} run from Sunday to Thursday, as with {_shown(local[at])}"
        if self._zone:
            moved = [(s if s.tzinfo else s.replace(tzinfo=dt.UTC)).astimezone(self._zone) for s in local]
            if not _on_weekends(moved):
                return moved
        elif not local[at].utcoffset():
            self._chunk.fail(
                rows[at],
                f"{pattern}, so they seem to be a day early. Pass the market's time zone, "
                "as in --zone Asia/Tokyo or --zone America/New_York.",
            )
        if local[at].hour < _EVENING or local[at].minute or local[at].second:
            return local  # Some exchanges do trade from Sunday to Thursday.
        self._tell(
            "evening", f"{pattern}. Each is taken as the opening of the next day, and dated on that day."
        )
        return [stamp + _DAY if stamp.hour >= _EVENING - 1 else stamp for stamp in local]

    def _tell_of_several(self, name: str, ends: dict[dt.date, dt.datetime]) -> None:
        last = ends[max(ends)]
        usual = Counter(end.time() for end in ends.values()).most_common(1)[0][0]
        text = f"{name} has several rows in a day. The latest is taken as the close, without its volume."
        if not self._zone and _in_utc(self.stamps[0]):
            text += " Days end at midnight UTC, unless you pass --zone."
        if last.time() < usual:
            text += f" The last day ends early, at {_shown(last)}, and may be incomplete."
        self._tell("several", text)

    def _tell(self, subject: str, text: str) -> None:
        if subject not in self._told:
            self._told.add(subject)
            self._warn(f"{self._chunk.sheet.name}: {text}")


def _rows_by(series: Sequence[str]) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(series):
        rows.setdefault(name, []).append(row)
    return rows


def _in_utc(stamp: dt.datetime) -> bool:
    return stamp.utcoffset() == dt.timedelta()


def _unless_end_of_utc_day(stamp: dt.datetime) -> dt.datetime:
    """Converts a stamp of 23:59:59 UTC to UTC, since it closes that day whichever zone it is written in."""
    in_utc = stamp.astimezone(dt.UTC) if stamp.tzinfo and stamp.second == 59 else stamp
    return in_utc if _is_whole_day(in_utc) else stamp


def _is_whole_day(stamp: dt.datetime) -> bool:
    return stamp.time() == _MIDNIGHT or (stamp.hour, stamp.minute) == (23, 59)


def _may_be_tomorrow(stamp: dt.datetime) -> bool:
    return stamp.hour >= _FIRST_HOUR_OF_TOMORROW and not _is_whole_day(stamp)


def _on_weekends(stamps: list[dt.datetime]) -> bool:
    return any(stamp.weekday() >= _SATURDAY for stamp in stamps)


def _run_from_sunday(stamps: list[dt.datetime]) -> bool:
    """Says whether the days are Sunday to Thursday.

    Only late stamps count, since summer time moves some markets' stamps across midnight.
    """
    late = [stamp for stamp in stamps if _may_be_tomorrow(stamp)]
    count = Counter(stamp.weekday() for stamp in late)
    shifted = count[_SUNDAY] > 3 * (count[_FRIDAY] + count[_SATURDAY])
    return shifted and len(count) >= 4 and _span(late) >= 6


def _span(stamps: list[dt.datetime]) -> int:
    days = [stamp.date() for stamp in stamps]
    return (max(days) - min(days)).days


def _shown(stamp: dt.datetime) -> str:
    return stamp.isoformat(timespec="seconds").replace("+00:00", "Z")
