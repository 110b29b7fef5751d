"""Reads any other exchange through ccxt: over its websocket where ccxt has one, or else by polling.

ccxt does not report lost trades. So a time without a socket, like the time between two polls, is a gap until
fetched pages have covered it. ccxt shows no frames but trades, so only pongs prove that a quiet socket works.
"""

import asyncio
import contextlib
import importlib
import logging
import re
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from engine.basics.errors import InputError
from engine.basics.times import MILLISECOND, MINUTE, SECOND
from engine.data.trades import Trade
from engine.entries.inputs import VenueCoverage
from feeds.live.batcher import TradeBatcher
from feeds.live.ccxt_gaps import CcxtGap
from feeds.live.failures import CHECK_NETWORK, Failure, explain, refused_with
from feeds.live.feed import COLD_START, RESUME_HOLDS, FeedStatus, ResumePoint, Wanted, unplanned_from
from feeds.live.lost_trades import LostTrades
from feeds.live.pacing import PROBE_AT, RateLimitedLog, backoff, last_boundary, now, pause, seconds_until
from feeds.live.recovery import LONG_GAP, MOST_PAGES, TOO_OLD, earliest_fetched, patience
from feeds.live.refusals import REFUSALS, pause_after
from feeds.live.rest import USER_AGENT
from feeds.live.settings import FeedSettings
from feeds.live.warm_starts import HISTORY_HOURS, TRIES, WarmStarts
from feeds.venues.venue import Candle

log = logging.getLogger(__name__)

POLL_EVERY = 1.0
_ORIGIN = re.compile(r"^(ws|http)s?://[^/]+")
_STATUS = re.compile(r"(?:\b(?:GET|POST) \S+ |^)(\d{3})\b")  # The HTTP status in the text of an error.
_STATUS_OF_ERROR = {"RateLimitExceeded": 429, "AuthenticationError": 401, "PermissionDenied": 403}


@dataclass(eq=False)
class _Market:
    """What has been logged of one market."""

    symbol: str
    name: str
    heard_until: int  # Every trade from `followed_from` up to this is logged, or lies in one of `gaps`.
    followed_from: int | None  # None while nothing from before the first answer is needed.
    last: Trade | None = None
    asked_at: int | None = None  # Since when it has been watched without a failure.
    live: bool = False  # The exchange has answered since then.
    traded: bool = False  # It has sent a trade since then.
    down_since: int = field(default_factory=now)
    gaps: dict[CcxtGap, bool] = field(default_factory=dict)  # True for a gap that is being fetched.
    warm_again: asyncio.Event = field(default_factory=asyncio.Event)


class CcxtFeed:
    """The feed of a venue that is read through ccxt."""

    _exchange: Any

    def __init__(
        self,
        name: str,
        settings: FeedSettings,
        batcher: TradeBatcher,
        warm_starts: WarmStarts,
        resume: ResumePoint = COLD_START,
    ) -> None:
        self._name, self._settings, self._batcher, self._warm_starts = name, settings, batcher, warm_starts
        self._venue = settings.venue(name)
        self._status = FeedStatus(name)
        self._resume, self._created = resume, now()
        self._wanted: Wanted = {}
        self._planned: set[str] | None = None  # The symbols that `_markets` was last made for.
        self._markets: dict[str, _Market] = {}
        self._failures: dict[str, Failure] = {}  # By symbol, or under "" for the whole exchange.
        self._changed, self._rate_limited = asyncio.Event(), RateLimitedLog()
        self.lost = LostTrades(name, batcher)

    @property
    def status(self) -> FeedStatus:
        status, failures = self._status, sorted(set(self._failures.values()))
        live = any(market.live for market in self._markets.values())
        status.state = "live" if live else "down" if failures else "connecting"
        status.detail = "; ".join(failure.cause for failure in failures)[:500]
        status.remedy, status.gaps = failures[0].remedy if failures else "", self.lost.count
        return status

    def want(self, wanted: Wanted) -> None:
        self._wanted = wanted
        self._changed.set()

    def warm_again(self, symbols: set[str]) -> None:
        for symbol in symbols & self._markets.keys():
            self._markets[symbol].warm_again.set()

    def coverage(self) -> VenueCoverage:
        self._review()
        moment, boundary = now(), last_boundary()
        through = unplanned_from(self._wanted, self._planned, self._resume, self._created)
        shut_out = any(failure.lasting for failure in self._failures.values())
        hopeful_since = moment if shut_out else moment - self._settings.reconnect_wait
        refetching = through < boundary and (self._planned is not None or self._created > hopeful_since)
        for market in self._markets.values():
            through = min([through, market.heard_until, *(gap.unfilled[0] for gap in market.gaps)])
            expected = max(market.heard_until, market.down_since) > hopeful_since
            refetching |= bool(market.gaps) or (expected and market.heard_until < boundary)
        return VenueCoverage(self._name, through, refetching, self.lost.spans(before=through))

    async def run(self) -> None:
        try:
            self._exchange = self._open(await asyncio.to_thread(_import))
        except InputError as error:
            self._failures[""] = explain(error)
            await asyncio.Future()  # Only a restart can mend it.
        try:
            await self._load_markets()
            await self._follow_wanted()
        finally:
            for market in self._markets.values():
                market.asked_at, market.live, market.traded = None, False, False
                self._abandon(market, "the feed stopped before it could fetch them")
            self.lost.announce()
            await self._exchange.close()

    def _open(self, modules: list[Any]) -> Any:
        name = self._venue.ccxt or ""
        module = next((module for module in modules if name in module.exchanges), None)
        if not module:
            raise InputError(f'ccxt has no exchange "{name}". See ccxt.exchanges for its ids.')
        options = {"tradesLimit": 10_000, "ws": {"options": {"headers": USER_AGENT}}}
        exchange = getattr(module, name)({"options": options})
        exchange.urls["api"] = self._redirected(exchange.urls["api"])
        if proxy := self._settings.proxy_for(self._name, self._venue.rest_url or f"https://{name}"):
            exchange.httpsProxy = exchange.wssProxy = proxy
        return exchange

    def _redirected(self, urls: Any) -> Any:
        """Replaces only the scheme and host of the addresses, since an exchange has many."""
        if isinstance(urls, dict):
            return {key: self._redirected(url) for key, url in urls.items()}
        if not isinstance(urls, str) or not (origin := _ORIGIN.match(urls)):
            return urls
        given = self._venue.socket_url if origin[1] == "ws" else self._venue.rest_url
        return given.rstrip("/") + urls[origin.end() :] if given else urls

    async def _load_markets(self) -> None:
        failures = 0
        while True:
            try:
                await self._exchange.load_markets(reload=True)
                return self._failures.clear()
            except Exception as error:
                self._failures[""] = _explain(error)
            await self._back_off(self._failures[""], failures := failures + 1)

    async def _follow_wanted(self) -> None:
        running: dict[str, asyncio.Task[None]] = {}
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_pinging())
            while True:
                self._plan()
                self._review()
                for symbol in running.keys() - self._markets.keys():
                    running.pop(symbol).cancel()
                for symbol, market in self._markets.items():
                    if symbol not in running:
                        running[symbol] = tasks.create_task(self._follow(market))
                    for gap in [gap for gap, fetching in market.gaps.items() if not fetching]:
                        market.gaps[gap] = True
                        tasks.create_task(self._fill(market, gap))
                more_may_follow = any(market.gaps for market in self._markets.values())
                self.lost.announce(once_held=2 * self._settings.silence if more_may_follow else 0)
                await pause(self._changed, 2 * self._settings.retry)

    def _plan(self) -> None:
        names = {symbol: name for symbol in self._wanted if (name := self._name_of(symbol))}
        for symbol in self._markets.keys() - names.keys():
            self._abandon(self._markets.pop(symbol), "the market is no longer wanted")
            self._failures.pop(symbol, None)
        for symbol in names.keys() - self._markets.keys():
            since = self._resume.logged_until
            self._markets[symbol] = _Market(symbol, names[symbol], since or now(), since)
        self._planned = set(self._wanted)
        if self._wanted and now() > self._created + RESUME_HOLDS:
            self._resume = COLD_START
        self._failures.pop("", None)
        if self._wanted and not names:
            self._failures[""] = Failure("it lists none of the wanted markets")

    def _name_of(self, symbol: str) -> str | None:
        """Returns ccxt's name for a spot market. Contracts are left out, as their size is in other units."""
        aliases = self._venue.aliases
        name = aliases.get(symbol, "/".join(aliases.get(asset, asset) for asset in symbol.rsplit("-", 1)))
        market = self._exchange.markets.get(name)
        return name if market and market.get("spot") and market.get("active") is not False else None

    def _review(self) -> None:
        """Opens gaps back to the start of a close window, and lets a pong vouch for quiet markets."""
        if not self._markets:
            return
        sockets = getattr(self._exchange, "clients", None) or {}
        pong = min((client.lastPong or 0 for client in sockets.values()), default=0) * MILLISECOND
        for market in self._markets.values():
            start, followed = self._wanted.get(market.symbol), market.followed_from
            if start is not None and start < (followed or now()):
                if followed:
                    market.gaps[CcxtGap(start, followed)] = False
                else:
                    market.heard_until = start
                market.followed_from = start
            # ccxt does not say when a subscription is confirmed, so it is given a moment.
            if market.asked_at and pong > market.asked_at + 2 * self._settings.retry * SECOND:
                self._heard(market, pong, None)

    async def _keep_pinging(self) -> None:
        while True:
            waiting = any(not market.live for market in self._markets.values())
            await asyncio.sleep(min(seconds_until(PROBE_AT), 3 * self._settings.retry if waiting else 60))
            for client in list((getattr(self._exchange, "clients", None) or {}).values()):
                with contextlib.suppress(OSError):  # ccxt reports the failure to each market on this socket.
                    if not client.closed():
                        await client.connection.ping()

    async def _follow(self, market: _Market) -> None:
        streams, failures = self._exchange.has.get("watchTrades"), 0
        read = self._exchange.watch_trades if streams else self._exchange.fetch_trades
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_warm(market))
            while True:
                asked = now()
                market.asked_at = market.asked_at or asked
                try:
                    trades = self._trades(market.symbol, await read(market.name))
                except Exception as error:
                    failures = 1 if market.live else failures + 1
                    await self._back_off(self._failed(market, error), failures)
                    continue
                if not streams and (last := market.last):
                    market.traded = False  # Two polls may not join up.
                    self._heard(market, asked, trades[0] if trades else None)
                    trades = [trade for trade in trades if trade.time >= last.time and trade != last]
                elif trades or not streams:
                    heard = min(trades[-1].time, now()) if streams else asked
                    self._heard(market, heard, trades[0] if trades else None)
                self._log(trades)
                market.last = trades[-1] if trades else market.last
                if not streams:
                    await asyncio.sleep(self._venue.request_interval or POLL_EVERY)

    def _heard(self, market: _Market, until: int, first: Trade | None) -> None:
        """Notes an answer of the exchange. If trades may be missing before it, that span becomes a gap."""
        if market.followed_from is None:
            market.followed_from = max(until, market.heard_until)
        elif not market.live or (first and market.last and not market.traded):
            # The first trade after a pong is checked too, as the subscription may have begun later.
            start = market.last.time if market.last else market.heard_until
            end = first.time if first else until
            if start < end:
                sure = market.heard_until - (round(self._settings.silence * SECOND) if market.last else 0)
                market.gaps[CcxtGap(start, end, market.last, first, sure)] = False
                self._changed.set()
        market.heard_until = max(market.heard_until, until)
        market.live, market.traded = True, market.traded or first is not None
        self._failures.pop(market.symbol, None)

    def _failed(self, market: _Market, error: Exception) -> Failure:
        failure = self._failures[market.symbol] = _explain(error)
        if market.live:
            self._status.reconnects += 1
            market.down_since = now()
            if self._rate_limited.due("reconnecting", 60):
                log.warning("%s: reconnecting: %s", self._name, failure.cause)
        market.asked_at, market.live, market.traded = None, False, False
        return failure

    async def _fill(self, market: _Market, gap: CcxtGap) -> None:
        earliest = earliest_fetched(self._settings, self._wanted.get(market.symbol))
        if gap.unfilled[0] < earliest - MINUTE:
            self._give_up(market, gap, TOO_OLD, until=earliest)
            if earliest < gap.end:
                market.gaps[CcxtGap(earliest, gap.end, after=gap.after)] = False
            return None
        progressed, failures, pages = time.monotonic(), 0, 0
        while gap in market.gaps and pages < MOST_PAGES and (request := gap.next_request()):
            if gap.end - gap.start > LONG_GAP:
                await self._batcher.spare_time.turn()
            try:
                rows = await self._exchange.fetch_trades(market.name, request.since, None, request.params)
            except Exception as error:
                failure, failures = _explain(error), failures + 1
                limit = patience(self._settings, shut_out=failure.lasting)
                try:
                    async with asyncio.timeout(progressed + limit - time.monotonic()):
                        await self._back_off(failure, failures)
                except TimeoutError:
                    return self._give_up(market, gap, f"REST failed: {failure.cause}")
                continue
            progressed, pages, page = time.monotonic(), pages + 1, self._trades(market.symbol, rows)
            self._log(gap.inside(page))
            if gap.turn_page(page):
                market.gaps.pop(gap, None)
        return self._give_up(market, gap, "its REST API does not reach back that far")

    def _give_up(self, market: _Market, gap: CcxtGap, why: str, until: int | None = None) -> None:
        start, end = gap.unfilled
        if market.gaps.pop(gap, None) is not None and start <= end:
            self.lost.add(market.symbol, start, min(end, until or end), why)

    def _abandon(self, market: _Market, why: str) -> None:
        for gap in list(market.gaps):
            self._give_up(market, gap, why)

    async def _back_off(self, failure: Failure, failures: int) -> None:
        retry = self._settings.retry
        await asyncio.sleep(pause_after(failure.status, {}, retry, failures - 1) or backoff(retry, failures))

    async def _keep_warm(self, market: _Market) -> None:
        while True:
            market.warm_again.clear()
            if self._exchange.has.get("fetchOHLCV"):
                await self._warm(market)
            else:
                self._warm_starts.go_without(self._name, market.symbol, Failure("it has no candles"))
            await market.warm_again.wait()

    async def _warm(self, market: _Market) -> None:
        failures, without = 0, False
        while True:
            try:
                rows = await self._exchange.fetch_ohlcv(market.name, "1h", None, HISTORY_HOURS)
                traded = [row for row in rows if row[4] and row[5]]
                candles = [Candle(int(row[0]) * MILLISECOND, float(row[4]), float(row[5])) for row in traded]
            except Exception as error:
                failure, failures = _explain(error), failures + 1
            else:
                return self._warm_starts.send(self._name, market.symbol, candles)
            if not without and (without := failure.lasting or failures >= TRIES):
                self._warm_starts.go_without(self._name, market.symbol, failure)
            await self._back_off(failure, failures + 1)

    def _trades(self, symbol: str, rows: list[dict[str, Any]]) -> list[Trade]:
        """Returns the trades, oldest first. One without an id gets one made of its time, price and size."""
        trades, alike = [], Counter[object]()
        for row in rows:
            terms = millis, price, size = row["timestamp"], row["price"], row["amount"]
            if None in terms or not 0 <= millis < 10**15:
                self._status.unreadable += 1
                continue
            alike[terms] += 1
            name = row["id"] or f"{millis}-{price}-{size}-{alike[terms]}"
            trades.append(
                Trade(int(millis) * MILLISECOND, self._name, symbol, float(price), float(size), name)
            )
        return sorted(trades, key=lambda trade: trade.time)

    def _log(self, trades: list[Trade]) -> None:
        for trade in trades:
            self._batcher.add(trade)
        self._status.trades += len(trades)


def _explain(error: Exception) -> Failure:
    """Explains an error of ccxt, which gives the HTTP status only in its text or its class."""
    kinds, found = [kind.__name__ for kind in type(error).__mro__], _STATUS.search(str(error))
    status = int(found[1]) if found else next(filter(None, map(_STATUS_OF_ERROR.get, kinds)), 0)
    if status in REFUSALS:
        return refused_with(status)
    failure = explain(error)._replace(lasting="NotSupported" in kinds)
    return failure._replace(remedy=CHECK_NETWORK) if "NetworkError" in kinds and not found else failure


def _import() -> list[Any]:
    try:
        return [importlib.import_module(name) for name in ("ccxt.pro", "ccxt.async_support")]
    except ImportError:
        raise InputError("it needs ccxt. Run: pip install 'tickdex[ccxt]'") from None
