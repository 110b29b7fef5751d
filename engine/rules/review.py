"""The working state of a review, and the record that it leaves."""

import datetime as dt
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from functools import lru_cache
from itertools import repeat

from msgspec import Struct, field
from msgspec.structs import replace

from engine.basics.decimals import ZERO
from engine.rules.calendar import DAY, Calendar
from engine.rules.market_data import MarketData
from engine.rules.schedule import Cycle, Schedule

# The reasons for leaving an asset out that mean missing data, rather than a failed test.
NO_MARKET_CAP, NO_PRICE = "no market cap", "no price by"


class Verdict(Struct, frozen=True):
    """Whether a review selected an asset, and why.

    `weight` is its target weight as a fraction. With momentum weighting, it is a fraction of one bucket.
    """

    asset: str
    selected: bool
    reason: str
    weight: Decimal | None = None


class ReviewRecord(Struct):
    """The outcome of a review. After the rebalance, `turnover` is half the sum of the changes in weight."""

    review: dt.date
    rebalance: dt.date
    verdicts: list[Verdict]
    turnover: Decimal | None = None


class Selection(Struct, frozen=True):
    """What a parent index chose at its last review."""

    review: dt.date
    members: list[str]


class Review(Struct, kw_only=True):
    """A review in progress. Rules read market data as of `day`, and lists as of `cycle.review`."""

    cycle: Cycle
    day: dt.date
    market: MarketData
    calendar: Calendar
    schedule: Schedule | None
    reinvest: str
    held: frozenset[str]
    successors: dict[str, str | None]  # Maps each asset that has left permanently to its replacement, if any.
    reasons: dict[str, str] = field(default_factory=dict)
    warnings: list[tuple[str, str]] = field(default_factory=list)
    universe: "Callable[[Review], Sequence[str]] | None" = None  # Returns the candidates of any review.
    chosen: Sequence[str] | None = None  # The members, if this review only resets their weights.
    # The last selection of each parent index, by id. Selecting updates it.
    parents: dict[str, Selection] = field(default_factory=dict)
    _caps: dict[str, Decimal] = field(default_factory=dict)

    def aside(self, *, cycle: Cycle | None = None, day: dt.date | None = None) -> "Review":
        """Returns a copy with its own reasons and warnings, optionally for another cycle or day."""
        caps = {} if day else self._caps
        return replace(
            self, cycle=cycle or self.cycle, day=day or self.day, reasons={}, warnings=[], _caps=caps
        )

    def first_of(self, days: int) -> dt.date:
        """Returns the first day of the last `days` calendar days."""
        return self.day - (days - 1) * DAY

    def last_days(self, days: int) -> list[dt.date]:
        """Returns the last `days` calendar days, newest first."""
        return list(_days_back(self.day, days))

    def market_cap(self, asset: str) -> Decimal:
        """Returns the asset's market cap, or zero if none is known."""
        if asset not in self._caps:
            self._caps[asset] = self.market.market_cap(asset, self.day) or ZERO
        return self._caps[asset]

    def market_caps(self, asset: str, days: int) -> list[Decimal | None]:
        """Returns the asset's market cap on each of the last `days` days, newest first."""
        return list(map(self.market.market_cap, repeat(asset), _days_back(self.day, days)))

    def in_order(self, values: Mapping[str, Decimal]) -> list[str]:
        """Sorts assets by value, highest first. Ties go to current components, then to the first by name."""
        order = sorted(sorted(values), key=lambda asset: asset not in self.held)
        return sorted(order, key=values.__getitem__, reverse=True)

    def with_market_cap(self, assets: list[str]) -> list[str]:
        """Returns the assets that have a market cap, and records the reason for leaving out the others."""
        self.reasons.update({asset: NO_MARKET_CAP for asset in assets if not self.market_cap(asset)})
        return [asset for asset in assets if self.market_cap(asset)]

    def with_price(self, assets: list[str]) -> list[str]:
        """Returns the assets that have a price, and records the reason for leaving out the others."""
        priced = self.market.assets(self.day)
        self.reasons.update({asset: f"{NO_PRICE} {self.day}" for asset in assets if asset not in priced})
        return [asset for asset in assets if asset in priced]

    def volumes(self, asset: str, days: int) -> list[Decimal]:
        """Returns the asset's volumes in the last `days` days. Days without a volume are left out."""
        return self.market.volumes(asset, self.first_of(days), self.day)

    def members(self, name: str) -> set[str] | None:
        """Returns the members of the named list, or None if that list was not supplied."""
        return self.market.reference.members(name, self.cycle.review)

    def successor(self, asset: str) -> str | None:
        """Returns the asset, or its replacement if it has left, or None if it has left without one."""
        current: str | None = asset
        while current is not None and current in self.successors:
            current = self.successors[current]
        return current

    def current(self, assets: Iterable[str]) -> list[str]:
        """Returns the assets sorted by name, with each that has left replaced by its successor."""
        found = set()
        for asset in assets:
            successor = self.successor(asset)
            if successor != asset:
                self.reasons[asset] = f"replaced by {successor}" if successor else "removed by an event"
            if successor:
                found.add(successor)
        return sorted(found)

    def remark(self, asset: str, text: str) -> None:
        """Adds to the recorded reason of an asset that is still selected."""
        self.reasons[asset] = f"{self.reasons[asset]}; {text}" if asset in self.reasons else text

    def warn(self, kind: str, text: str) -> None:
        self.warnings.append((kind, text))

    def warn_once(self, kind: str, text: str) -> None:
        """Adds a warning unless it is there already, since several rules may find the same thing."""
        if (kind, text) not in self.warnings:
            self.warn(kind, text)


@lru_cache(maxsize=8)  # A review asks for the same days for every asset.
def _days_back(last: dt.date, count: int) -> tuple[dt.date, ...]:
    return tuple(map(dt.date.fromordinal, range(last.toordinal(), last.toordinal() - count, -1)))
