"""Kraken, websocket v2. Its REST API keeps the older names XBT and XDG, which the socket refuses."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

from msgspec import Struct, ValidationError, convert

from engine.basics.times import SECOND
from feeds.venues.venue import (
    EPOCH,
    MICROSECOND,
    Candle,
    Confirmed,
    Frame,
    Id,
    Instant,
    Message,
    RateLimitError,
    Refused,
    Request,
    Span,
    Venue,
    VenueTrade,
    candles,
    decoder,
    parse_object,
)

_OLD_CODES = {"BTC": "XBT", "DOGE": "XDG"}


# {"channel":"trade","type":"update","data":[{"symbol":"BTC/USD","side":"buy","price":64000.5,"qty":0.25,
#  "ord_type":"limit","trade_id":7001,"timestamp":"2026-03-02T09:30:00.125000Z"}]}
class _Trade(Struct, gc=False):
    symbol: str
    price: float
    qty: float
    trade_id: Id
    timestamp: Instant


class _Trades(Struct, gc=False):
    channel: Literal["trade"]
    data: list[_Trade]


_trades = decoder(_Trades)


class Kraken(Venue):
    """Reads Kraken's `trade` channel."""

    name = "kraken"
    socket_url = "wss://ws.kraken.com/v2"
    rest_url = "https://api.kraken.com"
    name_format = "{}/{}"
    codes: ClassVar[Mapping[str, str]] = {"LUNA": "LUNA2", "LUNC": "LUNA", "REP": "REPV2", "USTC": "UST"}
    connect_interval = 5
    request_interval = 1.1
    keepalive: ClassVar[Message] = {"method": "ping"}
    consecutive_ids = True
    paging = "forward"
    markets_request = Request("/0/public/AssetPairs")

    def subscribe(self, natives: Sequence[str]) -> list[Message]:
        return [{"method": "subscribe", "params": {"channel": "trade", "symbol": natives, "snapshot": True}}]

    def read(self, frame: Frame) -> Sequence[VenueTrade]:
        try:
            data = _trades(frame).data
        except ValidationError:
            match message := parse_object(frame):
                case {"channel": "trade"}:
                    raise
                case {"method": "subscribe", "success": True, "result": {"symbol": str(native)}}:
                    self.signals.append(Confirmed(native))
                case {"success": False, "error": reason}:
                    self.signals.append(Refused(message.get("symbol"), str(reason)))
            return ()
        return [(t.symbol, t.trade_id, (t.timestamp - EPOCH) // MICROSECOND, t.price, t.qty) for t in data]

    def read_markets(self, body: bytes) -> set[str]:
        assets = {code: asset for asset, code in _OLD_CODES.items()}
        names = [pair["wsname"] for pair in _result(body).values() if "wsname" in pair]
        return {"/".join(assets.get(code, code) for code in name.split("/")) for name in names}

    def trades_request(self, native: str, span: Span | None) -> Request:
        # `since` is in nanoseconds and exclusive, and a trade's time is known only to the microsecond.
        since = {"since": (span.start - 1) * 1000} if span else {}
        return Request("/0/public/Trades", {"pair": _pair(native), **since})

    def read_trades(self, native: str, body: bytes) -> list[VenueTrade]:
        return [
            (
                native,
                convert(row[6], Id),
                convert(round(float(row[2]) * SECOND), Id),
                float(row[0]),
                float(row[1]),
            )
            for row in _rows(body)
        ]

    def candles_request(self, native: str, start: int, end: int) -> Request:
        since = start // SECOND - 1
        return Request("/0/public/OHLC", {"pair": _pair(native), "interval": 60, "since": since})

    def read_candles(self, body: bytes) -> list[Candle]:
        return candles(_rows(body), SECOND, close=4, volume=6)


def _pair(native: str) -> str:
    return "".join(_OLD_CODES.get(asset, asset) for asset in native.split("/"))


def _result(body: bytes) -> dict[str, Any]:
    answer = parse_object(body)
    if errors := ", ".join(answer["error"]):
        busy = any(word in errors for word in ("Too many", "Rate limit", "Throttled"))
        raise (RateLimitError if busy else ValueError)(errors)
    return dict(answer["result"])


def _rows(body: bytes) -> list[list[Any]]:
    (rows,) = (rows for key, rows in _result(body).items() if key != "last")
    return list(rows)
