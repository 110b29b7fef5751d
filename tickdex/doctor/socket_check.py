"""Checks that a venue's websocket delivers live trades."""

import asyncio
import time
from collections.abc import Sequence

from msgspec.structs import replace

from engine.basics.times import SECOND
from engine.data.trades import MAGIC, Trade, unpack
from engine.messages.views import PricingView
from feeds.live import Feeds
from feeds.live.feed import FeedStatus
from feeds.live.pacing import now
from feeds.live.settings import FeedSettings
from feeds.venues.alpaca import KEY
from tickdex.doctor.findings import (
    CHECK_CLOCK,
    MAX_AHEAD,
    MAX_LATE,
    SETTLE,
    Finding,
    failed,
    general_remedy,
    millis,
)
from tickdex.service.jobs import cancel


class SocketCheck:
    """Runs a venue's feed until a live trade shows that it works, and what the venue's clock says."""

    def __init__(self, name: str, settings: FeedSettings, symbols: Sequence[str]) -> None:
        self._name, self._settings, self._symbols = name, replace(settings, use=(name,)), symbols
        self._check = f"{name} trades"
        self.trades: list[Trade] = []
        self._skews: list[int] = []
        self._newest: dict[str, int] = {}

    async def run(self, timeout: float) -> Finding:
        feeds = Feeds(self._settings, self._take_trades)
        feeds.want([PricingView([], {}, list(self._symbols), [self._name])])
        began, status, latency = time.monotonic(), FeedStatus(self._name), None
        running = asyncio.create_task(feeds.run())
        try:
            while time.monotonic() - began < timeout and max(self._skews, default=-MAX_LATE) < -SECOND:
                await asyncio.sleep(0.01)
                if not (connections := feeds.connections()):
                    return Finding(
                        self._check, "warning", detail="It lists none of the markets that were tried."
                    )
                status = connections[0]
                # If the venue only refused one market, another may still work.
                if status.state == "down" and "was refused" not in status.detail:
                    break
                if status.state == "live" and latency is None:
                    latency = round((time.monotonic() - began) * 1000)
        finally:
            await cancel(running)
        return self._judge_trades(status, latency) if status.state == "live" else self._failure(status)

    def _take_trades(self, payload: bytes) -> None:
        """A market's first trades may be a snapshot of old ones, so only newer ones tell the venue's time."""
        known = dict(self._newest)
        for trade in unpack([payload])[0].rows() if payload.startswith(MAGIC) else ():
            self.trades.append(trade)
            if trade.time > known.get(trade.symbol, trade.time):
                self._skews.append(trade.time - now())
            self._newest[trade.symbol] = max(trade.time, self._newest.get(trade.symbol, 0))

    def _failure(self, status: FeedStatus) -> Finding:
        name, problem = self._name, status.detail or "no answer in time"
        if "connection limit" in problem:
            remedy = "Another process is using this key."
        elif status.remedy or KEY in problem or "ccxt" in problem:  # Those problems name their own remedy.
            remedy = status.remedy
        else:
            given = self._settings.venue(name)
            url = given.socket_url or ("" if given.ccxt else self._settings.protocol(name).socket_url)
            proxy = self._settings.proxy_for(name, url or given.rest_url or f"https://{name}")
            remedy = general_remedy(problem, f"feeds.venues.{name}", proxied=bool(proxy))
        return failed(self._check, problem, remedy)

    def _judge_trades(self, status: FeedStatus, latency: int | None) -> Finding:
        unreadable = "Some of its messages could not be read. Upgrade Tickdex."
        if not self._skews:
            if status.unreadable:
                return Finding(self._check, "failed", latency, detail=unreadable)
            detail = "The subscription was confirmed, but no trade came. The market may be quiet."
            return Finding(self._check, "warning", latency, detail=detail)
        skew = max(self._skews)
        if not -MAX_LATE <= skew <= MAX_AHEAD:
            side = "ahead of" if skew > 0 else "behind"
            detail = f"The times of its trades are so far {side} this machine's that they would be left out."
            return Finding(self._check, "failed", latency, millis(skew), f"{detail} {CHECK_CLOCK}")
        if abs(skew) > SETTLE or status.unreadable:
            detail = unreadable if status.unreadable else CHECK_CLOCK
            return Finding(self._check, "warning", latency, millis(skew), detail)
        return Finding(self._check, "ok", latency, millis(skew))
