"""All the reference data received so far, looked up as of a day.

No look-up of a number returns anything dated after the day asked for.
"""

import datetime as dt
from array import array
from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise
from typing import TYPE_CHECKING, Protocol, Self

import msgspec
from msgspec import Struct

from engine.basics.decimals import CONTEXT, ONE, from_float
from engine.basics.formats import check_format
from engine.data.records import Daily, Event, Fx, Membership, Rate

if TYPE_CHECKING:  # Importing it would load numpy, which most commands do not need.
    from engine.data.daily_columns import DailyColumns

FORMAT = 1


class Series:
    """Numbers in order of day. Days are stored as ordinals."""

    __slots__ = ("_leaps", "days", "values")

    def __init__(self) -> None:
        self.days = array("q")
        self.values = array("d")
        self._leaps: dict[float, list[int]] | None = None

    def put(self, day: int, value: float) -> None:
        days, self._leaps = self.days, None
        if not days or day > days[-1]:
            days.append(day)
            self.values.append(value)
        elif days[at := bisect_left(days, day)] == day:
            self.values[at] = value
        else:
            days.insert(at, day)
            self.values.insert(at, value)

    def last(self, day: dt.date) -> tuple[dt.date, Decimal] | None:
        """Returns the date and the value of the last number known on `day`."""
        at = bisect_right(self.days, day.toordinal()) - 1
        return None if at < 0 else (dt.date.fromordinal(self.days[at]), from_float(self.values[at]))

    def leaps(self, factor: float, first: int, end: int) -> list[int]:
        """Returns the rows after `first` and before `end` that move by over `factor` in one step."""
        self._leaps = self._leaps or {}
        if factor not in self._leaps:
            pairs = enumerate(pairwise(self.values), 1)
            self._leaps[factor] = [row for row, (a, b) in pairs if a > factor * b or b > factor * a]
        rows = self._leaps[factor]
        return rows[bisect_right(rows, first) : bisect_left(rows, end)]

    def has(self, first: dt.date, last: dt.date) -> bool:
        at = bisect_left(self.days, first.toordinal())
        return at < len(self.days) and self.days[at] <= last.toordinal()

    def between(self, first: dt.date, last: dt.date) -> Iterator[tuple[dt.date, Decimal]]:
        for at in range(bisect_left(self.days, first.toordinal()), bisect_right(self.days, last.toordinal())):
            yield dt.date.fromordinal(self.days[at]), from_float(self.values[at])


class Rows(Protocol):
    """One delivery of reference data."""

    daily: list[Daily]
    events: list[Event]
    rates: list[Rate]
    fx: list[Fx]
    lists: list[Membership]


class _Header(Struct):
    format: int


class _Stored(_Header):
    series: dict[str, dict[str, tuple[list[int], list[float]]]]
    currencies: dict[str, dict[int, str]]
    events: list[Event]
    lists: list[Membership]


class ReferenceData:
    """Daily rows, events, rates and lists. A later delivery replaces what it gives again."""

    def __init__(self) -> None:
        self.prices: dict[str, Series] = {}
        self.market_caps: dict[str, Series] = {}
        self.supplies: dict[str, Series] = {}
        self.volumes: dict[str, Series] = {}
        self.rates: dict[str, Series] = {}  # Interest rates, in per cent.
        # By asset and day, for the rows that name a currency.
        self.currencies: dict[str, dict[int, str]] = {}
        self.version = 0  # It rises with each addition, so that caches can tell when they are out of date.
        self._fx: dict[str, Series] = {}  # The keys are "base/quote".
        self._fx_found: dict[tuple[str, str, dt.date], tuple[dt.date, Decimal] | None] = {}
        self._events: dict[dt.date, dict[str, Event]] = {}
        self._event_days: list[dt.date] = []
        self._events_by_asset: dict[str, dict[str, Event]] = {}
        self._lists: dict[str, dict[tuple[str, dt.date | None], Membership]] = {}

    @classmethod
    def of_daily(cls, daily: "DailyColumns") -> Self:
        """Stores daily rows in bulk. They must be in order of asset and then date, without repeats."""
        self = cls()
        tables = self.prices, self.market_caps, self.supplies, self.volumes
        for asset, rows in daily.by_asset():
            for table, (days, values) in zip(tables, rows.given_amounts(), strict=True):
                if len(days):
                    table[asset] = Series()
                    table[asset].days.frombytes(days.tobytes())
                    table[asset].values.frombytes(values.tobytes())
            if rows.currency is not None and rows.currency.any():
                named = zip(rows.day.tolist(), rows.currency.tolist(), strict=True)
                self.currencies[asset] = {day: currency for day, currency in named if currency}
        return self

    def add(self, reference: Rows) -> None:
        self.version += 1
        self._fx_found.clear()
        prices, caps, supplies, volumes, rates, fx = tables = [
            defaultdict(Series, table) for table in self._tables().values()
        ]
        for row in reference.daily:
            day, asset = row.date.toordinal(), row.asset
            if row.price is not None:
                prices[asset].put(day, row.price)
            if row.market_cap is not None:
                caps[asset].put(day, row.market_cap)
            if row.supply is not None:
                supplies[asset].put(day, row.supply)
            if row.volume is not None:
                volumes[asset].put(day, row.volume)
            if row.currency:
                self.currencies.setdefault(asset, {})[day] = row.currency
        for rate in reference.rates:
            rates[rate.name].put(rate.date.toordinal(), rate.rate_percent)
        for pair in reference.fx:
            fx[f"{pair.base}/{pair.quote}"].put(pair.date.toordinal(), pair.rate)
        for table, grown in zip(self._tables().values(), tables, strict=True):
            table.update(grown)
        self._add_events_and_lists(reference.events, reference.lists)

    def price_on(self, asset: str, day: dt.date) -> Decimal | None:
        """Returns the price of exactly that day, in the currency of its row."""
        found = self.prices[asset].last(day) if asset in self.prices else None
        return found[1] if found and found[0] == day else None

    def currency(self, asset: str, day: dt.date) -> str | None:
        """Returns the currency that the asset's row of that day names, if it names one."""
        named = self.currencies.get(asset)
        return named.get(day.toordinal()) if named else None

    def fx(self, base: str, quote: str, day: dt.date) -> tuple[dt.date, Decimal] | None:
        """Returns the newest rate of `base` in `quote`, whether direct, inverted or crossed, and its date."""
        if (base, quote, day) not in self._fx_found:
            self._fx_found[base, quote, day] = self._newest_rate(base, quote, day)
        return self._fx_found[base, quote, day]

    def fx_pairs(self) -> list[tuple[str, str]]:
        """Returns the base and the quote currency of each series of exchange rates."""
        return [(base, quote) for base, _, quote in (name.partition("/") for name in sorted(self._fx))]

    def next_event(self, day: dt.date) -> dt.date | None:
        """Returns the first ex-date on or after `day`."""
        at = bisect_left(self._event_days, day)
        return self._event_days[at] if at < len(self._event_days) else None

    def events(self, first: dt.date, last: dt.date) -> list[Event]:
        days = self._event_days[bisect_left(self._event_days, first) : bisect_right(self._event_days, last)]
        return [event for day in days for event in self._events[day].values()]

    def has_events(self, asset: str) -> bool:
        return asset in self._events_by_asset

    def events_of(self, asset: str, first: dt.date, last: dt.date) -> list[Event]:
        """Returns the asset's events between two days.

        Those of one day are in the same order as in `events`.
        """
        known = self._events_by_asset.get(asset)
        return [event for event in known.values() if first <= event.date <= last] if known else []

    def members(self, name: str, day: dt.date) -> set[str] | None:
        """Returns the list's members on `day`, or None if the list was not supplied or starts later."""
        begun = [row for row in self._lists.get(name, {}).values() if not row.start or row.start <= day]
        if not begun:
            return None
        members = {row.asset for row in begun if row.weight is None and (not row.end or day <= row.end)}
        return members.union(given[1]) if (given := self.weights(name, day)) else members

    def weights(self, name: str, day: dt.date) -> tuple[dt.date, dict[str, Decimal]] | None:
        """Returns the date of the list's last weights by `day`, and those weights without any zeros."""
        date = max((date for date in self.weight_dates(name) if date <= day), default=None)
        if not date:
            return None
        rows = self._lists[name].values()
        return date, {row.asset: row.weight for row in rows if row.weight and row.start == date}

    def weight_dates(self, name: str) -> list[dt.date]:
        rows = self._lists.get(name, {}).values()
        return sorted({row.start for row in rows if row.start and row.weight is not None})

    def dump(self) -> bytes:
        series = {
            field: {name: (one.days.tolist(), one.values.tolist()) for name, one in table.items()}
            for field, table in self._tables().items()
        }
        lists = [row for rows in self._lists.values() for row in rows.values()]
        events = self.events(dt.date.min, dt.date.max)
        return msgspec.msgpack.encode(_Stored(FORMAT, series, self.currencies, events, lists))

    @classmethod
    def load(cls, data: bytes) -> Self:
        found = msgspec.msgpack.decode(data, type=_Header).format
        check_format("The stored reference data", found, FORMAT)
        stored, self = msgspec.msgpack.decode(data, type=_Stored), cls()
        for field, table in self._tables().items():
            for name, (days, values) in stored.series[field].items():
                table[name] = Series()
                table[name].days.extend(days)
                table[name].values.extend(values)
        self.currencies = stored.currencies
        self._add_events_and_lists(stored.events, stored.lists)
        return self

    def _tables(self) -> dict[str, dict[str, Series]]:
        return {
            "price": self.prices,
            "market_cap": self.market_caps,
            "supply": self.supplies,
            "volume": self.volumes,
            "rate": self.rates,
            "fx": self._fx,
        }

    def _add_events_and_lists(self, events: list[Event], lists: list[Membership]) -> None:
        for event in events:
            if event.date not in self._events:
                insort(self._event_days, event.date)
            self._events.setdefault(event.date, {})[event.key] = event
            self._events_by_asset.setdefault(event.asset, {})[event.key] = event
        for row in lists:
            self._lists.setdefault(row.list, {})[row.asset, row.start] = row

    def _newest_rate(self, base: str, quote: str, day: dt.date) -> tuple[dt.date, Decimal] | None:
        routes = [self._direct_rate(base, quote, day)]
        if not routes[0] or routes[0][0] < day:
            for third in sorted({currency for pair in self._fx for currency in pair.split("/", 1)}):
                if (first := self._direct_rate(base, third, day)) and (
                    second := self._direct_rate(third, quote, day)
                ):
                    routes.append((min(first[0], second[0]), CONTEXT.multiply(first[1], second[1])))
        return max(filter(None, routes), key=lambda route: route[0], default=None)

    def _direct_rate(self, base: str, quote: str, day: dt.date) -> tuple[dt.date, Decimal] | None:
        direct, inverse = self._fx.get(f"{base}/{quote}"), self._fx.get(f"{quote}/{base}")
        rate, inverted = direct.last(day) if direct else None, inverse.last(day) if inverse else None
        if inverted and (not rate or inverted[0] > rate[0]):
            return inverted[0], CONTEXT.divide(ONE, inverted[1])
        return rate
