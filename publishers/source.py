"""What publishers need from the service. `tickdex` implements it on top of Redis and the archive."""

import datetime as dt
from collections.abc import AsyncIterator, Sequence
from typing import Literal, Protocol

from msgspec import Struct

from engine.data.doubts import Doubt
from engine.data.trades import TradeBatch
from engine.entries.inputs import Input
from engine.messages.outputs import Output
from engine.messages.views import Explanation, Snapshot

Kind = Literal["value", "prices", "close", "composition", "correction", "notice"]
# `Source.recall(LOG_ID)` returns the random name that the log got when it began. A rebuilt log keeps it.
LOG_ID = "log id"


class TooOldError(Exception):
    """The requested messages have left the stream in Redis, so only the archive can have them."""


class Latest(Struct):
    """Each index's newest definition, value, prices, close and composition of each kind, as of `seq`."""

    seq: int
    messages: list[Output]


class Connection(Struct):
    """The state of a feed's connection to one venue, with its counts since the feed started."""

    venue: str
    state: Literal["connecting", "live", "down"]
    detail: str
    trades: int
    reconnects: int
    unreadable: int
    gaps: int


class Health(Struct):
    """The health of the service. It is ready when `problems` is empty. Lags are in seconds."""

    time: dt.datetime
    problems: list[str]
    calculator_lag: float | None
    archive_lag: float | None
    connections: list[Connection]


class MarketPrice(Struct):
    """A market's last price in the composite's currency, and whether it was left out as an outlier."""

    venue: str
    symbol: str
    price: float
    outlier: bool


class MarketSample(Struct):
    """An asset's composite `price` at one time, with the calculator's doubts about it and its markets."""

    time: dt.datetime
    price: float
    doubts: tuple[Doubt, ...]
    markets: list[MarketPrice]


class Disturbance(Struct):
    """A kind of trouble that the switch can cause. The last four fields are null unless it is under way."""

    kind: str
    title: str
    expect: str
    venue: str | None
    asset: str | None
    start: dt.datetime | None
    end: dt.datetime | None


class Switch(Protocol):
    """Causes trouble on the simulated exchanges."""

    def disturbances(self) -> Sequence[object]:
        """Returns an object with the attributes of a `Disturbance` for each kind."""

    def cause(self, kind: str) -> None:
        """Raises `InputError` for an unknown kind, and `UnavailableError` if no market is being read."""


class Source(Protocol):
    """A publisher's access to the log and the archive.

    Calls raise `ConnectionError` while Redis cannot be reached, except that `follow` waits and `health`
    reports it. A call that meets a damaged file of the archive raises `UnavailableError`.
    """

    simulated: bool

    async def latest(self) -> Latest: ...

    def follow(
        self, after: int, *, archived: bool = False, values: bool = True
    ) -> AsyncIterator[list[Output]]:
        """Yields every message whose `seq` is greater than `after`, in order and without end.

        If Redis no longer has the first of them, it raises `TooOldError`, unless `archived` lets it read
        the archive. With `values=False` it may skip values and prices, which are nearly all of the archive.
        """

    async def history(
        self,
        kind: Kind,
        index: str | None,
        start: int | None,
        end: int | None,
        *,
        after: int,
        limit: int,
        newest_first: bool = False,
        step: int = 0,
    ) -> list[Output]:
        """Returns the messages with `start <= time <= end` and `seq > after`, as first published, by `seq`.

        An `index` of None means every index. An index's notices include those that concern all indices.
        If fewer than `limit` are returned, there are no more. `newest_first` reverses the order, and a
        nonzero `after` then means `seq < after`. `step` keeps only messages whose time is a multiple of it.
        """

    async def append(self, item: Input | TradeBatch) -> None: ...

    async def snapshot(self) -> Snapshot | None: ...

    async def explain(self, index: str, time: int, of: Literal["value", "close"]) -> Explanation:
        """Calculates a published number again. Raises `InputError` if none was published at that time."""

    async def market_samples(self, index: str, asset: str, times: range) -> list[MarketSample]:
        """Returns a sample for each of the times at which the index held the asset and had its composite."""

    async def health(self) -> Health: ...

    async def recall(self, name: str) -> bytes | None:
        """Returns what a publisher stored with `remember`, such as how far it has delivered."""

    async def remember(self, name: str, value: bytes) -> None: ...
