"""The prices that indices read: live, and as VWAPs over windows."""

import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from msgspec import field
from msgspec.structs import asdict

from engine.basics.decimals import to_decimal
from engine.basics.times import DAY
from engine.data.records import MarketHistory
from engine.data.trades import Trade, TradeBatch
from engine.pricing import layout, troubles
from engine.pricing.close_window import CloseWindow
from engine.pricing.compiled import Array
from engine.pricing.kept_for_closes import KeptForCloses, SavedForCloses
from engine.pricing.market_table import Columns, MarketTable, SavedTable
from engine.pricing.raw_trades import RawTrades, SavedRaw
from engine.pricing.recount import Change
from engine.pricing.settings import LivePrice, Pricing
from engine.pricing.splits import Split
from engine.pricing.table_view import TableView

SPLIT_MEMORY = 15 * DAY  # A split that comes later than this no longer rescales prices.


class SavedPrices(SavedForCloses, kw_only=True):
    settings: dict[str, Any]
    table: SavedTable = field(name="composite")
    reach: int
    covered: dict[int, int]
    stopped: dict[str, int] = field(default_factory=dict)
    disputes: dict[str, int] = field(default_factory=dict)
    splits: list[Split] = field(default_factory=list)
    raw: SavedRaw | None = None


class CompositePrices:
    """The live prices under one `Pricing`. All indices with those settings share them."""

    table_type = MarketTable

    def __init__(self, settings: Pricing, excluded: Collection[str]) -> None:
        self.settings = settings
        self.table = self.table_type(settings, excluded)
        self.kept = KeptForCloses(self.table)
        self._raw = RawTrades(self.table) if settings.keeps_trades or settings.keeps_sums else None
        self.splits: list[Split] = []  # The coming and the recent splits, in order of time.
        self._reach = 0
        # For each length of window, the time since which its trades have been kept.
        self._covered: dict[int, int] = {}
        # The last trade of each rate that a notice has reported as stopped.
        self._stopped: dict[str, int] = {}
        self._disputes: dict[str, int] = {}  # When each reported dispute was last seen.
        self._forget_prices()

    @classmethod
    def compile(cls) -> None:
        """Compiles the loops, or loads them from the cache, so that the first trade does not wait."""
        self = cls(Pricing(currency="USD", quotes=("USD",)), ())
        self.open_window(0, 2, 0)
        trades = self.table.columns(TradeBatch.of([Trade(1, "venue", "BTC-USD", 1, 1)]), np.ones(1, np.int64))
        self.apply(trades, 0, 1, np.empty(1, layout.OUTCOME))
        self.readmit("venue", 1)
        self.table.weights(0)
        self.vwaps(0, 1)

    def _forget_prices(self) -> None:
        self._view = TableView(self.table, self._raw)
        self._prices: tuple[int, Mapping[str, LivePrice]] | None = None
        self._vwaps: dict[tuple[int, int], dict[str, Decimal]] = {}
        self._written: dict[tuple[int, int], dict[str, str]] = {}
        self._warm_at: dict[str, int] | None = None
        self._rates_checked = False

    def apply(self, trades: Columns, start: int, stop: int, outcomes: Array) -> None:
        self.table.apply(trades, start, stop, outcomes)
        self._forget_prices()
        self.kept.follow(trades, start, stop, outcomes)
        if self._raw:
            self._raw.follow(trades, start, stop, outcomes)

    def warm(self, histories: Sequence[MarketHistory], now: int) -> None:
        self.table.warm(histories, now)
        self._changed(Change(now, list(histories)))

    def readmit(self, venue: str, now: int) -> None:
        """Applies a decision to exclude or restore a venue."""
        self.table.readmit(venue, now)
        self._changed(Change(now, venue=venue, excluded=venue in self.table.excluded))

    def expect(self, split: Split) -> None:
        """Schedules a split. A later row may change it until it has been applied."""
        others = [other for other in self.splits if other.key != split.key]
        if not any(other.key == split.key and other.done for other in self.splits):
            self.splits = sorted([*others, split], key=lambda other: (other.moment, other.key))

    def next_split(self) -> int | None:
        return next((split.moment for split in self.splits if not split.done), None)

    def apply_splits(self, now: int) -> None:
        for split in self.splits:
            if not split.done and split.moment <= now:
                split.done = True
                self.table.rescale(split.asset, float(split.factor), split.moment, now)
                if self._raw:
                    self._raw.rescale(split.asset, float(split.factor), split.moment)
                self._changed(Change(split.moment, asset=split.asset, factor=float(split.factor)))
                self.splits = [other for other in self.splits if other.moment >= now - SPLIT_MEMORY]

    def _changed(self, change: Change) -> None:
        self._forget_prices()
        self.kept.note(change)

    def prices(self, now: int) -> Mapping[str, LivePrice]:
        if self.settings.is_composite:
            return self._view.composites
        if self._prices is None or self._prices[0] != now:
            self._prices = now, self.settings.prices(self._view, now)
        return self._prices[1]

    def warming(self, assets: Collection[str], now: int) -> bool:
        """Says whether any of these assets has a market whose volume does not cover its whole period yet."""
        if self._warm_at is None:
            table = self.table
            admitted = table.links["admit"] == layout.ACCEPTED
            latest = np.zeros(len(table.assets), np.int64)
            np.maximum.at(latest, table.links["asset"][admitted], table.markets["warm_at"][admitted])
            self._warm_at = dict(zip(table.asset_slots, latest.tolist(), strict=True))
        return any(self._warm_at.get(asset, 0) > now for asset in assets)

    @property
    def may_have_troubles(self) -> bool:
        return not self._rates_checked or bool(self._disputes or self._view.disputed)

    def troubles(self, wanted: Callable[[], set[str]], now: int) -> list[tuple[str, str]]:
        """Returns the kind and the text of each notice that is due.

        Disputes count only for `wanted` assets.
        """
        notices = []
        if not self._rates_checked:
            self._rates_checked = True
            texts = troubles.stopped_rates(self.table, self._view.composites, self._stopped, now)
            notices += [("stale-rate", text) for text in texts]
        if (disputed := self._view.disputed) or self._disputes:
            told = disputed and disputed & (self._disputes.keys() | wanted() | set(self.settings.quotes))
            notices += troubles.disputes(self.table, told, self._disputes, now)
        return notices

    def reach_back(self, length: int, now: int) -> None:
        """Makes sure that trades are kept for windows of this length."""
        if length > self._reach:
            self._covered[length], self._reach = now - self._kept_for(now), length
        self.table.keep_seconds(self._reach)

    def _kept_for(self, now: int) -> int:
        return max((min(length, now - since) for length, since in self._covered.items()), default=0)

    def interrupted(self, since: int, now: int) -> None:
        """Notes that the log from `since` until now was lost."""
        self._covered = {self._reach: now}
        self.kept.interrupted(since, now)
        if self._raw:
            self._raw.since = now
        self._forget_prices()

    def covered_since(self, start: int, now: int) -> int:
        """Returns the time from which a window that begins at `start` has all its trades."""
        return max(start, now - self._kept_for(now))

    def vwaps(self, start: int, end: int) -> dict[str, Decimal]:
        if (start, end) not in self._vwaps:
            if len(self._vwaps) > 64:  # Boundaries go on while nothing trades.
                self._vwaps.clear()
                self._written.clear()
            prices = self.table.vwaps(start, end)
            self._vwaps[start, end] = {asset: to_decimal(price) for asset, price in prices.items()}
        return self._vwaps[start, end]

    def written_vwaps(self, start: int, end: int) -> dict[str, str]:
        if (start, end) not in self._written:
            self._written[start, end] = {
                asset: f"{price:f}" for asset, price in self.vwaps(start, end).items()
            }
        return self._written[start, end]

    def open_window(self, start: int, end: int, now: int) -> CloseWindow:
        """Records the trades of a close's window, from the first call on."""
        if (start, end) not in self.kept.windows:
            covered = now <= start or self.covered_since(start, now) == start
            self.kept.windows[start, end] = CloseWindow.open(self.table, start, end, now, covered=covered)
        return self.kept.windows[start, end]

    def held(self, moment: int) -> dict[str, LivePrice]:
        """Returns the prices of a closing time.

        They are taken at the first call, and follow trades in flight.
        """
        if moment not in self.kept.held:
            self.kept.held[moment] = dict(self.prices(moment))
        return self.kept.held[moment]

    def save(self, settings: dict[str, Any], now: int) -> SavedPrices:
        return SavedPrices(
            **asdict(self.kept.save()),
            settings=settings,
            table=self.table.save(now),
            reach=self._reach,
            covered=self._covered,
            stopped=self._stopped,
            disputes=self._disputes,
            splits=self.splits,
            raw=self._raw.save(now) if self._raw else None,
        )

    def load(self, saved: SavedPrices) -> None:
        self.table.load(saved.table)
        self._resume(saved)

    def inherit(self, other: "CompositePrices", now: int) -> None:
        """Carries prices, volumes and windows over a change of settings."""
        self.table.inherit(other.table, now)
        self._resume(copy.deepcopy(other.save({}, now)))

    def _resume(self, saved: SavedPrices) -> None:
        self._reach, self._covered, self.splits = saved.reach, saved.covered, saved.splits
        self._stopped, self._disputes = saved.stopped, saved.disputes
        self.kept.load(saved)
        if self._raw and saved.raw:
            self._raw.load(saved.raw)
        self.table.keep_seconds(self._reach)
