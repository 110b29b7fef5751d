"""The base class of close methods, and the market data that they may read."""

import datetime as dt
from collections.abc import Collection
from decimal import Decimal
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, ClassVar, Protocol

from msgspec import Meta, Struct, field

from engine.basics.times import MINUTE, ClockTime, Duration, format_time, span, time_zone, wall_clock
from engine.pricing.settings import check_window
from engine.rules.rule import Step

if TYPE_CHECKING:
    from engine.pricing.tape import Tape


HalfDay = Annotated[
    str,
    Meta(
        pattern=r"^\d{4}-\d\d-\d\d ([01]\d|2[0-3]):[0-5]\d\Z",
        description='a date and its closing time, such as "2024-11-29 13:00"',
    ),
]
_LAST_MINUTES = 5 * MINUTE


class CloseSource(Protocol):
    """The market data for one close. `start` and `end` are the times of its window."""

    start: int
    end: int

    def last_prices(self) -> dict[str, Decimal]: ...

    def vwaps(self) -> dict[str, Decimal]: ...

    def twaps(self) -> dict[str, Decimal]: ...

    def tape(self, asset: str) -> "Tape": ...

    def official_price(self, asset: str) -> Decimal | None: ...


class ClosingPrices(Struct):
    """The closing price of each asset that has one. `method` says in words how they were calculated."""

    method: str
    prices: dict[str, Decimal]
    dropped: dict[str, list[str]] = field(default_factory=dict)  # The venues left out, by asset.


class CloseRule(Step, frozen=True, kw_only=True, tag_field="method"):
    """Says when each day closes, and at which prices.

    Every method accepts all the keys below, even those that it does not use, since stored definitions have
    them all.
    """

    official: ClassVar[bool] = False  # Whether its prices are daily rows rather than trades.
    windowed: ClassVar[bool] = False  # Whether it averages over `window`.
    raw_trades: ClassVar[bool] = False  # Whether it reads single trades, which must then be kept.
    sampled: ClassVar[bool] = False  # Whether it reads the live price at each boundary of its window.

    time: ClockTime = "16:00"
    zone: str = "Europe/Berlin"
    window: Duration = "1h"  # The period before the closing time that an average covers.
    settle: Duration = "2s"  # How long the close waits for trades that are still in flight.
    # How many equal parts the window is split into, for "median" and "weighted-parts".
    parts: Annotated[int, Meta(ge=1, le=3600)] = 12
    # For "median": how far a venue's median may be from the other venues', as a fraction.
    venue_tolerance: Annotated[float, Meta(gt=0)] = 0.1
    # How long the close waits for "official" prices before it uses the last known ones.
    wait: Duration = "6h"
    refetch_wait: Duration = "5m"  # How long the close waits for trades that a feed is still fetching.
    # The days on which the close is earlier. They are taken from the calendar, unless this is false.
    half_days: bool | tuple[HalfDay, ...] = True
    # Each day is valued at the prices of this many calculation days before.
    lag: Annotated[int, Meta(ge=0, le=5)] = 0

    def __post_init__(self) -> None:
        time_zone(self.zone)
        check_window(self.window)
        self.time_on(dt.date(2000, 1, 1))  # Raises an error if a half day is not a valid date.
        if max(span(self.settle), span(self.refetch_wait)) > span("1h") or span(self.wait) > span("22h"):
            raise ValueError(
                "refetch_wait and settle can be at most 1h, and wait at most 22h, so that each close is "
                "published before the next"
            )

    @property
    def method(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def longest_wait(self) -> int:
        """The longest time from the closing time to the publication of the close."""
        return max(span(self.settle), span(self.wait if self.official else self.refetch_wait))

    def time_on(self, day: dt.date) -> int:
        early = _by_date(self.half_days) if isinstance(self.half_days, tuple) else {}
        return wall_clock(day, early.get(day, self.time), self.zone)

    def period(self, close: int) -> tuple[int, int]:
        """Returns the start and the end of the period whose trades make the close at this time."""
        return close - (span(self.window) if self.windowed else min(span(self.window), _LAST_MINUTES)), close

    def prices(self, source: CloseSource, assets: Collection[str]) -> ClosingPrices:
        raise NotImplementedError


@lru_cache(64)
def _by_date(half_days: tuple[str, ...]) -> dict[dt.date, str]:
    return {dt.date.fromisoformat(line[:10]): line[11:] for line in half_days}


def window_of(source: CloseSource) -> str:
    return f"from {format_time(source.start)} to {format_time(source.end)}"
