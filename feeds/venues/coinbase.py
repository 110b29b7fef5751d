"""Coinbase. Its two socket APIs carry the same markets with the same trade ids, and share one REST API."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

from msgspec import Struct, ValidationError, convert

from engine.basics.times import SECOND, format_time
from feeds.venues.venue import (
    EPOCH,
    MICROSECOND,
    Candle,
    Confirmed,
    Frame,
    Id,
    Instant,
    LatestTradeId,
    Message,
    Refused,
    Request,
    Span,
    Venue,
    VenueTrade,
    candles,
    decoder,
    micros,
    parse,
    parse_object,
)


class _Trade(Struct, gc=False):
    trade_id: Id
    time: Instant
    price: float
    size: float


# {"type":"match","trade_id":7001,"side":"sell","size":"0.25","price":"64000.5","product_id":"BTC-USD",
#  "sequence":90417,"time":"2026-03-02T09:30:00.125Z"}
class _Match(_Trade, gc=False):
    type: Literal["match", "last_match"]
    product_id: str


_match = decoder(_Match)


class Coinbase(Venue):
    """Reads Coinbase Exchange's `matches` channel, and the heartbeats that give the latest trade id."""

    name = "coinbase"
    socket_url = "wss://ws-feed.exchange.coinbase.com"
    rest_url = "https://api.exchange.coinbase.com"
    codes: ClassVar[Mapping[str, str]] = {"CELO": "CGLD"}
    send_interval = 0.13
    consecutive_ids = True
    paging = "backward"
    markets_request = Request("/products")

    def subscribe(self, natives: Sequence[str]) -> list[Message]:
        channels = ["matches", "heartbeat"]
        return [{"type": "subscribe", "product_ids": [native], "channels": channels} for native in natives]

    def read(self, frame: Frame) -> Sequence[VenueTrade]:
        try:
            t = _match(frame)
        except ValidationError:
            message = parse_object(frame)
            if message.get("type") in ("match", "last_match"):
                raise
            self._read_signals(message)
            return ()
        return ((t.product_id, t.trade_id, (t.time - EPOCH) // MICROSECOND, t.price, t.size),)

    def _read_signals(self, message: dict[str, Any]) -> None:
        match message:
            case {"type": "heartbeat", "product_id": str(native), "last_trade_id": last}:
                self.signals.append(LatestTradeId(native, convert(last, Id, strict=False)))
            case {"type": "subscriptions", "channels": channels}:
                for channel in channels:
                    if channel["name"] == "matches":
                        self.signals += [Confirmed(str(native)) for native in channel["product_ids"]]
            case {"type": "error"}:
                self.signals.append(Refused(None, str(message.get("reason") or message.get("message"))))

    def read_markets(self, body: bytes) -> set[str]:
        return {row["id"] for row in parse(body, list[dict[str, Any]]) if row["status"] != "delisted"}

    def trades_request(self, native: str, span: Span | None) -> Request:
        # Coinbase lists the newest trades first, so its "after" asks for older ones.
        older = {"after": span.before} if span and span.before is not None else {}
        return Request(f"/products/{native}/trades", {"limit": self.page_size, **older})

    def read_trades(self, native: str, body: bytes) -> list[VenueTrade]:
        return [(native, t.trade_id, micros(t.time), t.price, t.size) for t in parse(body, list[_Trade])]

    def candles_request(self, native: str, start: int, end: int) -> Request:
        period = {"start": format_time(start), "end": format_time(end - end % SECOND)}
        return Request(f"/products/{native}/candles", {"granularity": 3600, **period})

    def read_candles(self, body: bytes) -> list[Candle]:
        return candles(parse(body, list[list[float]]), SECOND, close=4, volume=5)


# {"channel":"market_trades","sequence_num":4,"events":[{"type":"update","trades":[{"product_id":"BTC-USD",
#  "trade_id":"7001","price":"64000.5","size":"0.25","time":"2026-03-02T09:30:00.125Z","side":"SELL"}]}]}
class _MarketTrade(_Trade, gc=False):
    product_id: str


class _Event(Struct, gc=False):
    trades: list[_MarketTrade]


class _MarketTrades(Struct, gc=False):
    channel: Literal["market_trades"]
    events: list[_Event]


_market_trades = decoder(_MarketTrades)


class CoinbaseAdvanced(Coinbase):
    """Reads the same markets from Advanced Trade's `market_trades` channel."""

    socket_url = "wss://advanced-trade-ws.coinbase.com"

    @classmethod
    def market(cls, base: str, quote: str) -> str | None:
        # This feed shows each USD book a second time under the name USDC.
        return None if quote == "USDC" and base not in ("USDT", "EURC") else super().market(base, quote)

    def greeting(self) -> list[Message]:
        return [{"type": "subscribe", "channel": "heartbeats"}]

    def subscribe(self, natives: Sequence[str]) -> list[Message]:
        return [{"type": "subscribe", "channel": "market_trades", "product_ids": [one]} for one in natives]

    def read(self, frame: Frame) -> Sequence[VenueTrade]:
        try:
            events = _market_trades(frame).events
        except ValidationError:
            match parse_object(frame):
                case {"channel": "market_trades"}:
                    raise
                case {"channel": "subscriptions", "events": [{"subscriptions": {"market_trades": natives}}]}:
                    self.signals += [Confirmed(str(native)) for native in natives]
                case {"type": "error", "message": reason}:
                    self.signals.append(Refused(None, str(reason)))
            return ()
        return [
            (t.product_id, t.trade_id, (t.time - EPOCH) // MICROSECOND, t.price, t.size)
            for event in events
            for t in reversed(event.trades)
        ]
