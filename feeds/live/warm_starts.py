"""The past volumes and last prices with which markets begin."""

from collections.abc import Iterable, Sequence

from engine.basics.times import HOUR
from engine.data.records import MarketHistory
from engine.entries.inputs import Report, WarmStart
from feeds.live.batcher import TradeBatcher
from feeds.live.failures import Failure
from feeds.live.pacing import now
from feeds.venues.venue import Candle, VenueTrade

HISTORY_HOURS = 168  # The longest period that a pricing's volumes can have.
TRIES = 3  # After this many failures a market goes on without its history, which is still asked for.


class WarmStarts:
    """Logs the histories of every venue's markets, and keeps a market without one from holding up the rest.

    A market without a history would leave its asset `warming` for a day. So once any market has a real one,
    it gets an empty one, and its weight grows with its own trades. If no market has one, `warming` stays.
    """

    def __init__(self, batcher: TradeBatcher) -> None:
        self._batcher = batcher
        self._any_arrived = False
        self._without: set[tuple[str, str]] = set()
        self._announced: set[str] = set()

    def send(
        self, venue: str, symbol: str, candles: Iterable[Candle], trades: Sequence[VenueTrade] = ()
    ) -> None:
        moment = now()
        traded = [c for c in candles if c.volume > 0 and 0 <= moment - c.start < HISTORY_HOURS * HOUR]
        history = MarketHistory(venue, symbol, {c.start: c.volume for c in traded if c.volume < float("inf")})
        # A candle does not say when in its hour the last trade was, so its start is taken.
        prices = [(time, price) for _, _, time, price, _ in trades] + [(c.start, c.close) for c in traded]
        if valid := [pair for pair in prices if 0 < pair[0] <= moment and 0 < pair[1] < float("inf")]:
            history.time, history.price = max(reversed(valid), key=lambda pair: pair[0])
        self._batcher.send(WarmStart(markets=[history]))
        self._any_arrived |= bool(history.hours)
        self._without.discard((venue, symbol))
        self._send_empty()

    def go_without(self, venue: str, symbol: str, failure: Failure) -> None:
        if venue not in self._announced:
            self._announced.add(venue)
            text = (
                f"{venue}: past volumes cannot be fetched: {failure.cause}. Its weight rests on the trades "
                f"in the log alone, and may be too low for a day. {failure.remedy}"
            )
            self._batcher.send(Report(kind="warming", text=text.strip()))
        self._without.add((venue, symbol))
        self._send_empty()

    def _send_empty(self) -> None:
        if self._any_arrived and self._without:
            self._batcher.send(WarmStart(markets=[MarketHistory(*one, {}) for one in sorted(self._without)]))
            self._without.clear()
