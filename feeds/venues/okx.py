"""OKX.

The feed subscribes to `trades-all`. The `trades` channel merges fills under the id of the last one, while
REST lists them singly, so a merged trade and its refetched fills would both count. Recordings of either
channel can be read.
"""

from collections.abc import Sequence
from typing import Any

from msgspec import Struct, ValidationError, convert

from engine.basics.times import HOUR, MILLISECOND
from feeds.venues.venue import (
    Candle,
    Confirmed,
    Frame,
    Id,
    Message,
    Millis,
    RateLimitError,
    Reconnect,
    Refused,
    Request,
    Span,
    Venue,
    VenueTrade,
    candles,
    decoder,
    parse_object,
)

_TOO_MANY_REQUESTS = "50011"


# {"arg":{"channel":"trades-all","instId":"BTC-USDT"},"data":[{"instId":"BTC-USDT","tradeId":"7001",
#  "px":"64000.5","sz":"0.25","side":"buy","source":"0","ts":"1772443800125"}]}
class _Trade(Struct, gc=False, rename="camel"):
    inst_id: str
    trade_id: Id
    ts: Millis
    px: float
    sz: float


class _Trades(Struct, gc=False):
    data: list[_Trade]


_trades = decoder(_Trades)


class Okx(Venue):
    """Reads OKX's `trades-all` channel."""

    name = "okx"
    socket_url = "wss://ws.okx.com/ws/v5/business"
    rest_url = "https://www.okx.com"
    request_interval = 0.25
    keepalive = "ping"
    consecutive_ids = True
    paging = "backward"
    page_size = 100
    markets_request = Request("/api/v5/public/instruments", {"instType": "SPOT"})

    def subscribe(self, natives: Sequence[str]) -> list[Message]:
        return [{"op": "subscribe", "args": [{"channel": "trades-all", "instId": one}]} for one in natives]

    def read(self, frame: Frame) -> Sequence[VenueTrade]:
        if frame == b"pong":
            return ()
        try:
            data = _trades(frame).data
        except ValidationError:
            match parse_object(frame):
                case {"arg": {"channel": "trades" | "trades-all"}, "data": _}:
                    raise
                case {"event": "subscribe", "arg": {"instId": str(native)}}:
                    self.signals.append(Confirmed(native))
                case {"event": "error", "msg": reason}:
                    self.signals.append(Refused(None, str(reason)))
                case {"event": "notice", "code": "64008"}:
                    self.signals.append(Reconnect("the venue's server is being upgraded"))
            return ()
        return sorted([(t.inst_id, t.trade_id, t.ts * 1000, t.px, t.sz) for t in data])

    def read_markets(self, body: bytes) -> set[str]:
        return {row["instId"] for row in _data(body) if row["state"] == "live"}

    def trades_request(self, native: str, span: Span | None) -> Request:
        older = {"after": span.before} if span and span.before is not None else {}
        return Request("/api/v5/market/history-trades", {"instId": native, "limit": self.page_size, **older})

    def read_trades(self, native: str, body: bytes) -> list[VenueTrade]:
        trades = convert(_data(body), list[_Trade], strict=False)
        return [(native, t.trade_id, t.ts * 1000, t.px, t.sz) for t in trades]

    def candles_request(self, native: str, start: int, end: int) -> Request:
        hours = (end - start) // HOUR + 1
        return Request("/api/v5/market/candles", {"instId": native, "bar": "1H", "limit": hours})

    def read_candles(self, body: bytes) -> list[Candle]:
        return candles(_data(body), MILLISECOND, close=4, volume=5)


def _data(body: bytes) -> list[Any]:
    answer = parse_object(body)
    if answer["code"] != "0":
        raise (RateLimitError if answer["code"] == _TOO_MANY_REQUESTS else ValueError)(answer["msg"])
    return list(answer["data"])
