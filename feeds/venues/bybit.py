"""Bybit spot. It labels every live message a snapshot, and its trade ids skip even when nothing is lost."""

from collections.abc import Sequence
from typing import Any, ClassVar

from msgspec import Struct, ValidationError, convert

from engine.basics.times import MILLISECOND
from feeds.venues.venue import (
    Candle,
    Confirmed,
    Frame,
    Id,
    Message,
    Millis,
    RateLimitError,
    Refused,
    Request,
    Span,
    Venue,
    VenueTrade,
    candles,
    decoder,
    parse_object,
    split_joined,
)

_QUOTES = ("USDT", "USDC", "USDE", "RLUSD", "USD1", "USD", "EUR", "BRL", "TRY", "BTC", "ETH", "MNT", "DAI")
_TOO_MANY_REQUESTS = 10006


# {"topic":"publicTrade.BTCUSDT","ts":1772443800126,"type":"snapshot","data":[{"i":"2290000000000007001",
#  "T":1772443800125,"p":"64000.5","v":"0.25","S":"Buy","s":"BTCUSDT","BT":false}]}
class _Trade(Struct, gc=False):
    s: str
    i: Id
    T: Millis
    p: float
    v: float


class _Trades(Struct, gc=False):
    data: list[_Trade]


class _RestTrade(Struct, rename="camel"):
    exec_id: Id
    time: Millis
    price: float
    size: float


_trades = decoder(_Trades)


class Bybit(Venue):
    """Reads Bybit's `publicTrade` topics for spot markets."""

    name = "bybit"
    socket_url = "wss://stream.bybit.com/v5/public/spot"
    rest_url = "https://api.bybit.com"
    name_format = "{}{}"
    keepalive: ClassVar[Message] = {"op": "ping"}
    paging = "latest"
    page_size = 60
    markets_request = Request("/v5/market/instruments-info", {"category": "spot"})

    @classmethod
    def split(cls, native: str) -> Sequence[str]:
        return split_joined(native, _QUOTES)

    def subscribe(self, natives: Sequence[str]) -> list[Message]:
        # The answer names no topic, but it repeats `req_id`.
        return [{"op": "subscribe", "req_id": one, "args": [f"publicTrade.{one}"]} for one in natives]

    def read(self, frame: Frame) -> Sequence[VenueTrade]:
        try:
            data = _trades(frame).data
        except ValidationError:
            match message := parse_object(frame):
                case {"topic": str(topic)} if topic.startswith("publicTrade."):
                    raise
                case {"op": "subscribe", "success": True, "req_id": str(native)}:
                    self.signals.append(Confirmed(native))
                case {"success": False, "ret_msg": reason}:
                    self.signals.append(Refused(message.get("req_id") or None, str(reason)))
            return ()
        return [(t.s, t.i, t.T * 1000, t.p, t.v) for t in data]

    def read_markets(self, body: bytes) -> set[str]:
        return {row["symbol"] for row in _rows(body) if row["status"] == "Trading"}

    def trades_request(self, native: str, span: Span | None) -> Request:
        query: dict[str, str | int] = {"category": "spot", "symbol": native, "limit": self.page_size}
        return Request("/v5/market/recent-trade", query)

    def read_trades(self, native: str, body: bytes) -> list[VenueTrade]:
        trades = convert(_rows(body), list[_RestTrade], strict=False)
        return [(native, t.exec_id, t.time * 1000, t.price, t.size) for t in trades]

    def candles_request(self, native: str, start: int, end: int) -> Request:
        return Request(
            "/v5/market/kline", {"category": "spot", "symbol": native, "interval": 60, "limit": 200}
        )

    def read_candles(self, body: bytes) -> list[Candle]:
        return candles(_rows(body), MILLISECOND, close=4, volume=5)


def _rows(body: bytes) -> list[Any]:
    answer = parse_object(body)
    if answer["retCode"]:
        raise (RateLimitError if answer["retCode"] == _TOO_MANY_REQUESTS else ValueError)(answer["retMsg"])
    return list(answer["result"]["list"])
