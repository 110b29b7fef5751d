"""The base class of providers, and the wording of what they lack."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import ClassVar, NamedTuple, Self, TypeVar

from engine.basics.errors import InputError
from engine.basics.times import local_day, wall_clock
from engine.definition import Definition
from engine.definition.needs import needs
from engine.entries.inputs import Reference
from feeds.live.refusals import REFUSALS, describe_status
from feeds.live.rest import Rest, RestError
from feeds.live.settings import FeedSettings
from feeds.providers.settings import Endpoint, ProviderSettings
from feeds.venues.venue import Request

Answer = TypeVar("Answer")
DAY = dt.timedelta(days=1)
LARGEST_COINS = "*"  # The series name that stands for "the largest coins", for an index that selects its own.
_LONGEST_HOLIDAY = 6 * DAY  # A series that is further behind than this has stopped.


class MissingKeyError(InputError):
    """A provider cannot be asked at all, because its key is not in the environment."""


class WantedData(NamedTuple):
    """The series to fetch, such as assets or currencies, and how many days of them."""

    names: frozenset[str]
    days: int


class Provider(ABC):
    """The client of one source of reference data."""

    name: ClassVar[str]
    description: ClassVar[str]  # What it gives, worded to follow "Fetching".
    example: ClassVar[str]  # A series that it is sure to have, for `tickdex doctor`.
    url: str
    request_interval = 1.0
    published_at: ClassVar[tuple[str, str]]  # The time of day at which new data appears, and its time zone.

    def __init__(self, settings: ProviderSettings) -> None:
        self.settings = settings
        self.followed: dict[str, str] = {}  # The provider's id for each asset, where symbols are not unique.
        self.unapplied_events: list[str] = []  # Events from the last fetch that users must load themselves.
        endpoint: Endpoint = getattr(settings, self.name)
        self.url = endpoint.url or self.url
        interval = self.request_interval if endpoint.request_interval is None else endpoint.request_interval
        self.proxy = FeedSettings(proxy=settings.proxy).proxy_for(self.name, self.url)
        self._rate_limit_retries = 3  # How often one request is retried after a 429.
        self._rest = Rest(self.url, interval, self.proxy, settings.retry)

    async def __aenter__(self) -> Self:
        await self._rest.__aenter__()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._rest.__aexit__()

    @abstractmethod
    def series_for(self, definition: Definition) -> set[str]:
        """Returns the names of the series that this index needs from this provider."""

    @abstractmethod
    async def fetch(self, names: frozenset[str], first: dt.date, now: int) -> Reference:
        """Fetches these series from the day `first` on, leaving out days that have not closed by `now`."""

    def headers(self) -> dict[str, str]:
        return {}

    def remedy(self, error: RestError) -> str:
        """Returns advice for a refused request, or "" if there is none."""
        if error.status in (418, 429):
            return f"If this goes on, raise `request_interval` under [providers.{self.name}]."
        if error.status in (401, 403, 451):
            return (
                "Set `proxy` under [providers], "
                "or leave this provider out of `use` there and load files instead."
            )
        return REFUSALS[error.status].remedy if error.status in REFUSALS else ""

    def latest_day(self, now: int) -> dt.date:
        """Returns the latest day that the provider should have by now. Holidays are not considered."""
        return last_weekday(self.last_published(now))

    def expected(self, names: frozenset[str]) -> frozenset[str]:
        """Returns the series that the last fetch of these names should have brought."""
        return names

    def days_behind(self, found: Reference, names: frozenset[str], now: int) -> dict[str, dt.date | None]:
        """Returns the series that do not reach `latest_day`, each with its last day, or None if empty."""
        rows = [(row.asset, row.date) for row in found.daily] + [(row.name, row.date) for row in found.rates]
        last = dict(sorted(rows + [(row.quote, row.date) for row in found.fx]))
        due = self.latest_day(now)
        return {name: last.get(name) for name in self.expected(names) if last.get(name, dt.date.min) < due}

    def lacking(self, found: Reference, names: frozenset[str], now: int) -> dict[str, str]:
        """Returns the series that are missing or have stopped, each with a phrase for the notice."""
        return {
            name: f"nothing for {name}" + (f" after {last}" if last else "")
            for name, last in sorted(self.days_behind(found, names, now).items())
            if not last or last < self.latest_day(now) - _LONGEST_HOLIDAY
        }

    async def trial(self, names: frozenset[str], first: dt.date, now: int) -> list[str]:
        """Fetches as the service would, but without waiting out a rate limit. Returns what is lacking."""
        self._rate_limit_retries = 0
        return list(self.lacking(await self.fetch(names, first, now), names, now).values())

    def wanted(self, definitions: Sequence[Definition]) -> WantedData | None:
        """Returns what these indices need from this provider, with ten days to spare, or None."""
        asking = [
            (names, needs(each).history_days) for each in definitions if (names := self.series_for(each))
        ]
        if not asking:
            return None
        return WantedData(
            frozenset().union(*(names for names, _ in asking)), max(days for _, days in asking) + 10
        )

    def last_published(self, now: int) -> dt.date:
        """Returns the latest day whose time of publication, `published_at`, has passed."""
        today = local_day(now, self.published_at[1])
        return today if wall_clock(today, *self.published_at) <= now else today - DAY

    async def get(self, path: str, parse: Callable[[bytes], Answer], **query: str | int) -> Answer:
        """Makes a request, retrying a few times at a rate limit. Errors never contain the API key."""
        headers, rate_limits = self.headers(), 0
        while True:
            try:
                return await self._rest.read(Request(path, query, headers=headers), parse)
            except RestError as error:
                rate_limits += 1
                if error.status != 429 or rate_limits > self._rate_limit_retries:
                    raise self._explained(error, headers.values()) from None

    def _explained(self, error: RestError, keys: Iterable[str]) -> RestError:
        """Adds advice to an error, and drops the provider's own text if it echoes the key."""
        text = str(error)
        if any(key[:8] in text for key in keys if key):
            text = describe_status(error.status) if error.status else "an unexpected answer"
        remedy = self.remedy(error)
        explained = RestError(f"{text}. {remedy}" if remedy else text, error.status)
        explained.unreachable = error.unreachable
        return explained


def last_weekday(day: dt.date) -> dt.date:
    """Returns the day itself, or the Friday before it if it is a Saturday or Sunday."""
    return day - max(day.weekday() - 4, 0) * DAY


def describe_lacking(provider: str, lacking: Sequence[str]) -> str:
    more = f", and lacks {len(lacking) - 5} more" if len(lacking) > 5 else ""
    return f"{provider} has {', '.join(lacking[:5])}{more}. Check the name, or load the data from a file."


def describe_unapplied(provider: str, events: Sequence[str]) -> str:
    return (
        f"{provider} reports {', '.join(events)}. Tickdex applies only its cash dividends and splits. "
        "To apply any other event, load it from a file."
    )
