"""Checks a venue's REST API."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import TypeVar

from engine.basics.times import DAY, HOUR, MINUTE, SECOND
from engine.data.trades import Trade
from feeds.live.pacing import now
from feeds.live.rest import Rest, RestError
from feeds.live.settings import FeedSettings
from feeds.live.warm_starts import HISTORY_HOURS
from feeds.venues.alpaca import KEY, SECRET
from feeds.venues.venue import Candle, Request, Span, VenueTrade
from tickdex.doctor.findings import Finding, cause_and_remedy, failed, millis

Answer = TypeVar("Answer")

_LONGEST_CLOSURE = 5 * DAY  # A stock exchange is never closed for longer.
_LONGEST_PAUSE = 1.1  # No venue objects to four requests that are this many seconds apart.
_WRONG_ANSWER = (
    "Check any address under [feeds.venues.{}]. If it is right, the venue has changed its API, "
    "so upgrade Tickdex."
)


class WrongAnswerError(Exception):
    """An answer that can be read, but that the feed could not work with."""


class RestCheck:
    """Asks for the list of markets, hourly candles and past trades, and checks that a feed can use each."""

    def __init__(self, name: str, settings: FeedSettings, symbols: Sequence[str], timeout: float) -> None:
        self._name, self._settings, self._timeout = name, settings, timeout
        self._venue = settings.protocol(name)()
        self._natives = [native for symbol in symbols if (native := settings.native(name, symbol))]
        self._rest = Rest.of_venue(name, settings)
        self._rest.limiter.interval = min(self._rest.limiter.interval, _LONGEST_PAUSE)
        self._asked_for = ""
        self._latency: int | None = None

    async def run(self, live_trades: Callable[[], Awaitable[list[Trade]]]) -> Finding:
        check = f"{self._name} REST"
        if not self._natives:
            return Finding(
                check, "skipped", detail="The aliases in the settings leave out every market to try."
            )
        try:
            async with self._rest:
                native, candles = await self._first_with_candles(await self._listed_markets())
                if self._venue.paging:
                    await self._check_latest_trades(native, candles)
                    await self._check_gap(native, await live_trades())
        except WrongAnswerError as error:
            return failed(check, str(error), _WRONG_ANSWER.format(self._name))
        except (RestError, TimeoutError) as error:
            cause, remedy = self._explain(error)
            return failed(check, f"asking for {self._asked_for} failed: {cause}", remedy)
        return Finding(check, "ok", self._latency)

    async def _listed_markets(self) -> list[str]:
        if not (self._venue.markets_request and self._settings.venue(self._name).market_list):
            return self._natives
        listed = await self._ask("its list of markets", self._venue.markets_request, self._venue.read_markets)
        if not (natives := [native for native in self._natives if native in listed]):
            raise WrongAnswerError(
                f"its list of {len(listed)} markets has none of {', '.join(self._natives)}"
            )
        return natives

    async def _first_with_candles(self, natives: Sequence[str]) -> tuple[str, list[Candle]]:
        """Returns the first market that has candles, with them. A venue may lack the earlier markets."""
        for native in natives[:-1]:
            try:
                return native, await self._candles(native)
            except WrongAnswerError:
                continue
            except RestError as error:
                if not _not_understood(error):
                    raise
        return natives[-1], await self._candles(natives[-1])

    async def _candles(self, native: str) -> list[Candle]:
        first_hour = (now() // HOUR - HISTORY_HOURS + 1) * HOUR
        if not (request := self._venue.candles_request(native, first_hour, now())):
            return []
        candles = await self._ask(f"the candles of {native}", request, self._venue.read_candles)
        if not (traded := sorted(candle for candle in candles if candle.volume > 0 and candle.close > 0)):
            raise WrongAnswerError(
                f"it gives no candle with a volume for {native}, so its past volume cannot be loaded"
            )
        oldest_allowed = now() - (_LONGEST_CLOSURE if self._venue.only_if_named else DAY)
        if not oldest_allowed < traded[-1].start < now() + HOUR or any(one.start % HOUR for one in traded):
            raise WrongAnswerError(f"its candles for {native} are not hourly candles of the last hours")
        return traded

    async def _check_latest_trades(self, native: str, candles: Sequence[Candle]) -> None:
        if not (trades := await self._trades(native, None)):
            # Bitstamp returns only the last minute, which may be empty, and a stock exchange may be closed.
            if self._venue.only_if_named or await self._trades(native, Span(now() - HOUR // 2, now())):
                return
            raise WrongAnswerError(f"it gives no trades for {native}, so no gap could be filled")
        _, _, traded_at, price, _ = max(trades, key=lambda trade: trade[2])
        if not now() - _LONGEST_CLOSURE < traded_at < now() + HOUR:
            raise WrongAnswerError(f"its latest trade of {native} is not from the last few days")
        if candles and not 0.5 < price / candles[-1].close < 2:
            raise WrongAnswerError(
                f"{native} is at {price:g} in its trades, and {candles[-1].close:g} in its candles"
            )

    async def _check_gap(self, native: str, live: Sequence[Trade]) -> None:
        """A fetched trade must have the id that the socket gave it, or else it would count twice."""
        live = [trade for trade in live if self._settings.native(self._name, trade.symbol) == native]
        newest = max((trade.time for trade in live), default=now() - MINUTE)
        fetched = await self._trades(native, Span(newest - SECOND, max(now(), newest)))
        terms = {(trade.time // SECOND, trade.price, trade.size) for trade in live}
        matching_ids = {
            str(one) for _, one, at, price, size in fetched if (at // SECOND, price, size) in terms
        }
        if matching_ids and not matching_ids & {str(trade.id) for trade in live}:
            raise WrongAnswerError(f"it gives the trades of {native} other ids than its socket does")

    async def _trades(self, native: str, span: Span | None) -> list[VenueTrade]:
        request = self._venue.trades_request(native, span)
        return await self._ask(f"the trades of {native}", request, partial(self._venue.read_trades, native))

    async def _ask(self, what: str, request: Request, read: Callable[[bytes], Answer]) -> Answer:
        self._asked_for = what
        await self._rest.limiter.free()
        began = now()
        answer = await asyncio.wait_for(self._rest.read(request, read), self._timeout)
        self._latency = millis(now() - began)
        return answer

    def _explain(self, error: Exception) -> tuple[str, str]:
        if self._venue.only_if_named and isinstance(error, RestError) and error.status in (401, 403):
            return str(error), f"Check {KEY} and {SECRET}."
        if _not_understood(error):
            return str(error), _WRONG_ANSWER.format(self._name)
        url = self._settings.venue(self._name).rest_url or self._venue.rest_url
        proxied = bool(self._settings.proxy_for(self._name, url))
        return cause_and_remedy(error, f"feeds.venues.{self._name}", proxied=proxied)


def _not_understood(error: Exception) -> bool:
    """Returns whether the venue was reached, but did not know the request or gave an unreadable answer."""
    unreadable = "unexpected answer" in str(error) and "web page" not in str(error)
    return isinstance(error, RestError) and (error.status in (400, 404) or unreadable)
