"""Runs all the feeds of a process. Each venue has its own task, so that a failure disturbs no other."""

import asyncio
import logging
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy

from engine.entries.inputs import VenueCoverage
from engine.messages.views import PricingView
from feeds.live.batcher import TradeBatcher
from feeds.live.connectivity import ConnectivityLog
from feeds.live.feed import COLD_START, Feed, FeedStatus, ResumePoint, Wanted
from feeds.live.native import NativeFeed
from feeds.live.pacing import pause
from feeds.live.settings import FeedSettings
from feeds.live.warm_starts import WarmStarts
from feeds.venues import VENUES

log = logging.getLogger(__name__)

# A coin that shares a fund's ticker must not price the fund.
_FUNDS = {symbol for apis in VENUES.values() for venue in apis.values() for symbol in venue.exclusive_symbols}


class Feeds:
    """Runs a feed for each venue that has wanted markets."""

    def __init__(
        self,
        settings: FeedSettings,
        sink: Callable[[bytes], None],
        resume: Mapping[str, ResumePoint] | None = None,
    ) -> None:
        """`sink` takes packed batches and encoded inputs, and must not block.

        The trades since each venue's `resume` point are fetched, or else reported as missing.
        """
        self._settings, self._batcher, self._resume = settings, TradeBatcher(sink), resume or {}
        self._warm_starts = WarmStarts(self._batcher)
        self._feeds: dict[str, Feed] = {}
        self._wanted: dict[str, Wanted] = {}
        self._priced: set[tuple[str, str]] = set()
        self._changed = asyncio.Event()

    def want(self, pricings: Sequence[PricingView], window_starts: Mapping[str, int] | None = None) -> bool:
        """Sets the markets to follow, and returns whether that changes the work of any venue.

        `window_starts` says for each index from when its next close needs every trade.
        """
        before = dict(self._wanted)
        # An index that is new to a market may have composites of its own, which know no volumes yet.
        priced = {(index, symbol) for view in pricings for index in view.indices for symbol in view.symbols}
        fresh, self._priced = {symbol for _, symbol in priced - self._priced}, priced
        for name in self._settings.names():
            wanted = self._wanted[name] = self._wanted_of(name, pricings, window_starts or {})
            if wanted and name not in self._feeds:
                self._feeds[name] = self._new_feed(name)
                self._changed.set()
            if feed := self._feeds.get(name):
                feed.want(wanted)
                feed.warm_again(fresh)
        return self._wanted != before

    @property
    def venues(self) -> list[str]:
        """The names of the venues that have wanted markets."""
        return [name for name in self._feeds if self._wanted[name]]

    def connections(self) -> list[FeedStatus]:
        """Returns the status of each venue that has markets to deliver."""
        return [
            copy(feed.status)
            for name, feed in self._feeds.items()
            if self._wanted[name] and not (isinstance(feed, NativeFeed) and feed.idle)
        ]

    def coverage(self) -> list[VenueCoverage]:
        """Returns how far each venue's trades are complete, after passing all of them to the sink."""
        self._batcher.flush()
        return [self._feeds[name].coverage() for name in self.venues]

    def mark_reported(self, coverage: Iterable[VenueCoverage]) -> None:
        """Forgets the lost spans that this coverage has reported, so that none is listed twice."""
        for venue in coverage:
            self._feeds[venue.venue].lost.forget(before=venue.through)

    async def run(self) -> None:
        started: set[str] = set()
        connectivity = ConnectivityLog(self._settings.silence / 2)
        try:
            async with asyncio.TaskGroup() as tasks:
                while True:
                    for name in self._feeds.keys() - started:
                        started.add(name)
                        tasks.create_task(self._keep_running(name))
                    connectivity.update(self.connections())
                    await pause(self._changed, 2 * self._settings.retry)
        finally:
            self._batcher.flush()

    def _wanted_of(self, name: str, pricings: Sequence[PricingView], starts: Mapping[str, int]) -> Wanted:
        last_trades = self._resume.get(name, COLD_START).last_trades
        wanted: dict[str, int | None] = {}
        for view in pricings:
            start = min((starts[index] for index in view.indices if index in starts), default=None)
            for symbol in self._share(name, view):
                # A market with a trade in the log was being followed then, with its window from the start.
                needed = None if start is None else max(start, last_trades.get(symbol, 0))
                wanted[symbol] = min(filter(None, (needed, wanted.get(symbol))), default=None)
        return wanted

    def _share(self, name: str, view: PricingView) -> set[str]:
        """Returns those of the pricing's symbols that this venue is to cover."""
        settings = self._settings.venue(name)
        # No venue knows a fund by its ISIN, unless an alias gives its name there.
        symbols = {
            symbol
            for symbol in view.symbols
            if not is_isin(base := symbol.rpartition("-")[0]) or settings.aliases.keys() & {symbol, base}
        }
        if view.venues:
            return symbols if name in view.venues else set()
        if not settings.ccxt and (venue := self._settings.protocol(name)).only_if_named:
            return symbols & venue.exclusive_symbols
        return symbols - _FUNDS

    def _new_feed(self, name: str) -> Feed:
        resume = self._resume.get(name, COLD_START)
        if not self._settings.venue(name).ccxt:
            return NativeFeed(name, self._settings, self._batcher, self._warm_starts, resume)
        from feeds.live.ccxt import CcxtFeed

        return CcxtFeed(name, self._settings, self._batcher, self._warm_starts, resume)

    async def _keep_running(self, name: str) -> None:
        while True:
            try:
                await self._feeds[name].run()
            except Exception:
                log.exception("%s: the feed failed and will start again", name)
            await asyncio.sleep(10 * self._settings.retry)


def is_isin(name: str) -> bool:
    """Tests the check digit as well as the form, since a coin can be called anything."""
    if len(name) != 12 or not re.fullmatch(r"[A-Z]{2}[A-Z0-9]{9}\d", name):
        return False
    digits = [int(digit) for digit in reversed("".join(str(int(sign, 36)) for sign in name))]
    return (sum(digits[::2]) + sum(sum(divmod(2 * digit, 10)) for digit in digits[1::2])) % 10 == 0
