"""Fetches from one provider on a schedule, and appends what is new to the live log.

Each day of a series is logged once. So the log grows only by what is new, and a provider never overwrites
an operator's correction. An event is logged again only if the provider changes it.
"""

import asyncio
import datetime as dt
import logging
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

import msgspec
from msgspec import Struct, field

from engine.basics.errors import InputError
from engine.basics.formats import check_json_format
from engine.basics.times import HOUR, to_datetime, wall_clock
from engine.data.records import Daily, Fx, Rate
from engine.definition import Definition
from engine.entries.inputs import Reference, Report
from feeds.live import pacing
from feeds.live.rest import RestError
from feeds.providers.provider import DAY, Provider, WantedData, describe_lacking, describe_unapplied

logger = logging.getLogger(__name__)

FORMAT = 1
Row = TypeVar("Row", Daily, Rate, Fx)
_POLL_EVERY = 3600.0  # Seconds. A provider may publish late, or announce a split, at any hour.
# While the latest day is missing, polling is faster for a while after a start or the time of publication.
_LATE_POLL_EVERY, _LATE_POLL_FOR = 300.0, 2 * HOUR


class FetchRecord(Struct):
    """What has been logged from one provider.

    `spans` has each series' first and last day, `events` each event's value, and `followed` the provider's
    id for each asset.
    """

    format: int = FORMAT
    spans: dict[str, tuple[dt.date, dt.date]] = field(default_factory=dict)
    events: dict[str, str] = field(default_factory=dict)
    followed: dict[str, str] = field(default_factory=dict)
    owed_from: dt.date | None = None  # The first day of a fetch that has not succeeded yet.
    # The unapplied events for which a notice has been sent.
    announced: list[str] = field(default_factory=list)

    @classmethod
    def load(cls, data: bytes | None) -> "FetchRecord":
        check_json_format("The record of fetched data", data or b"{}", FORMAT)
        return msgspec.json.decode(data or b"{}", type=cls)

    def first_missing(self, names: frozenset[str]) -> dt.date:
        """Returns the day to fetch from, so that a stop or an outage leaves no hole in these series."""
        # An exchange rate is wanted as USD and logged as EUR/USD.
        ends = {name.rpartition("/")[2]: last for name, (_, last) in self.spans.items()}
        starts = [max(ends.values(), default=None), self.owed_from, *map(ends.get, names)]
        return min(filter(None, starts), default=dt.date.max)

    def follow(self, followed: dict[str, str]) -> None:
        """Records the provider's ids. If an asset's id has changed, its history will be logged again."""
        for asset, coin in followed.items():
            if self.followed.get(asset, coin) != coin:
                self.spans.pop(asset, None)
        self.followed |= followed

    def take_withdrawn(self, found: Reference, assets: frozenset[str], first: dt.date) -> list[str]:
        """Forgets and describes the logged events that the provider no longer has, as when a date moves."""
        withdrawn = []
        for key in sorted(self.events.keys() - {event.key for event in found.events}):
            day, asset, kind, *_ = key.split("|")
            if asset in assets and day >= str(first):
                withdrawn.append(f"the {kind.replace('_', ' ')} of {asset} on {day}")
                del self.events[key]
        return withdrawn

    def take_new(self, found: Reference) -> Reference:
        """Returns the rows and events that have not been logged yet, and records them as logged."""
        events = [event for event in found.events if self.events.get(event.key) != str(event.value)]
        self.events.update((event.key, str(event.value)) for event in events)
        daily = self._new(found.daily, lambda row: row.asset)
        rates = self._new(found.rates, lambda row: row.name)
        return Reference(daily, events, rates, self._new(found.fx, lambda row: f"{row.base}/{row.quote}"))

    def _new(self, rows: list[Row], series: Callable[[Row], str]) -> list[Row]:
        before, new = dict(self.spans), []
        for row in rows:
            known = before.get(name := series(row))
            if not known or not known[0] <= row.date <= known[1]:
                first, last = self.spans.get(name, (row.date, row.date))
                self.spans[name] = min(first, row.date), max(last, row.date)
                new.append(row)
        return new


class ProviderSync:
    """Fetches from one provider whenever it may have something new, and logs what is new.

    `append` and `remember` may raise `ConnectionError`. The caller then starts a new `ProviderSync`.
    """

    def __init__(
        self,
        provider: Provider,
        record: FetchRecord,
        append: Callable[[Reference | Report], Awaitable[object]],
        remember: Callable[[bytes], Awaitable[None]],
    ) -> None:
        self._provider, self._record, self._append, self._remember = provider, record, append, remember
        self._done: tuple[WantedData, dt.date] | None = None
        self._failures = 0
        self._lacking: set[str] = set()
        self._started: int | None = None
        provider.followed = dict(record.followed)

    async def run(self, definitions: Callable[[], Sequence[Definition]]) -> None:
        seen, wanted, clock = None, None, asyncio.get_running_loop().time
        due = 0.0
        while True:
            if (current := definitions()) is not seen:
                seen, wanted = current, self._provider.wanted(current)
            changed = (wanted, self._provider.last_published(pacing.now())) != self._done
            if wanted and (clock() >= due or (changed and not self._failures)):
                pause = await self.step(wanted, pacing.now())
                due = clock() + pause
            await asyncio.sleep(min(1, self._provider.settings.retry))

    async def step(self, wanted: WantedData, now: int) -> float:
        """Fetches once, and returns the seconds to wait before the next fetch."""
        provider, record = self._provider, self._record
        self._started = self._started or now
        first = min(to_datetime(now).date() - wanted.days * DAY, record.first_missing(wanted.names))
        if not record.spans and not self._failures:
            logger.info("Fetching %s from %s.", provider.description, provider.name)
        try:
            found = await provider.fetch(wanted.names, first, now)
        except (RestError, InputError, ArithmeticError) as error:
            await self._failed(error, first)
            return pacing.backoff(provider.settings.retry, self._failures - 1)
        await self._log_new(found, wanted.names, first)
        if self._failures:
            await self._append(Report("provider-up", f"{provider.name} gives {provider.description} again."))
        await self._report_lacking(provider.lacking(found, wanted.names, now))
        self._failures, self._done = 0, (wanted, provider.last_published(now))
        awaited_since = max(self._started, wall_clock(provider.last_published(now), *provider.published_at))
        late = provider.days_behind(found, wanted.names, now).keys() - self._lacking
        return _LATE_POLL_EVERY if late and now < awaited_since + _LATE_POLL_FOR else _POLL_EVERY

    async def _failed(self, error: Exception, first: dt.date) -> None:
        provider = self._provider
        self._failures += 1
        if self._record.owed_from != first:
            self._record.owed_from = first
            await self._remember(msgspec.json.encode(self._record))
        if self._failures == 1 or self._failures % 48 == 0:
            cause = f"{provider.name} gives no {provider.description}: {str(error).rstrip('.')}."
            logger.warning("%s It will be tried again.", cause)
            await self._append(Report("provider-down", f"{cause} The last known data is used."))

    async def _log_new(self, found: Reference, names: frozenset[str], first: dt.date) -> None:
        provider, record = self._provider, self._record
        before = msgspec.json.encode(record)
        record.follow(provider.followed)
        new, record.owed_from = record.take_new(found), None
        if withdrawn := record.take_withdrawn(found, names, first):
            text = (
                f"{provider.name} no longer has {', '.join(withdrawn)}. What is logged still applies. "
                "To cancel an event, load it again with the value 0 for a dividend, or 1 for a split."
            )
            await self._warn("provider-withdrew", text)
        if unapplied := [event for event in provider.unapplied_events if event not in record.announced]:
            record.announced += unapplied
            await self._warn("provider-event", describe_unapplied(provider.name, unapplied))
        if new != Reference():
            new.source = provider.name
            await self._append(new)
        if (after := msgspec.json.encode(record)) != before:
            await self._remember(after)

    async def _report_lacking(self, lacking: dict[str, str]) -> None:
        """Sends one notice for each series that is lacking, and no more until it has come back."""
        if news := [words for name, words in lacking.items() if name not in self._lacking]:
            await self._warn("provider-lacks", describe_lacking(self._provider.name, news))
        self._lacking = set(lacking)

    async def _warn(self, kind: str, text: str) -> None:
        logger.warning("%s", text)
        await self._append(Report(kind, text))
