"""Binance and Binance.US.

The feed subscribes to aggregate trades, which merge the fills of one order at one price. They give the same
prices and volumes as single fills, and their history can be requested by time and without a key.
Recordings of the `trade` stream can be read too.
"""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any, ClassVar

from msgspec import Struct, ValidationError, convert, field
from msgspec.json import Decoder

from engine.basics.times import MILLISECOND
from feeds.venues.venue import (
    UNREADABLE,
    Candle,
    Confirmed,
    Frame,
    Id,
    Message,
    Millis,
    Reconnect,
    Refused,
    Request,
    Span,
    Venue,
    VenueTrade,
    candles,
    decoder,
    parse,
    parse_object,
    split_joined,
)

_MICROSECONDS_FROM = 10**14  # Times are in milliseconds unless the address asks otherwise.


class _Fill(Struct, gc=False, tag_field="e", rename={"price": "p", "size": "q", "time": "T", "native": "s"}):
    native: str
    time: Id
    price: float
    size: float


# {"stream":"btcusdt@aggTrade","data":{"e":"aggTrade","E":1772443800126,"s":"BTCUSDT","a":7001,
#  "p":"64000.50","q":"0.25","f":9100,"l":9102,"T":1772443800125,"m":false,"M":true}}
class _Aggregate(_Fill, gc=False, tag="aggTrade"):
    id: Id = field(name="a")


class _Single(_Fill, gc=False, tag="trade"):
    id: Id = field(name="t")


class _Wrapped(Struct, gc=False):
    data: _Aggregate | _Single


class _RestTrade(Struct):
    a: Id
    T: Millis
    p: float
    q: float


class _Market(Struct):
    symbol: str
    status: str


class _Listing(Struct):
    """The list of markets. It is many megabytes long, so only these fields are decoded."""

    symbols: list[_Market]


_wrapped = decoder(_Wrapped)
_all_wrapped = Decoder(_Wrapped, strict=False).decode_lines
_DATA = attrgetter("data")


class Binance(Venue):
    """Reads Binance's aggregate trades."""

    name = "binance"
    socket_url = "wss://stream.binance.com/stream"
    rest_url = "https://api.binance.com"
    name_format = "{}{}"
    quotes: ClassVar[Sequence[str]] = (
        *("USDT", "USDC", "FDUSD", "BUSD", "TUSD", "USD1", "USD", "BTC", "ETH", "BNB", "DAI", "EURI"),
        *("EUR", "GBP", "AUD", "BRL", "TRY", "JPY", "RUB", "UAH", "ZAR", "PLN", "ARS", "MXN", "IDR"),
    )
    markets_per_socket = 200
    connect_interval = 1.5
    send_interval = 0.35
    request_interval = 0.25
    heartbeats = False
    consecutive_ids = True
    paging = "forward"
    markets_request = Request("/api/v3/exchangeInfo")

    def __init__(self) -> None:
        super().__init__()
        self._subscriptions: dict[int, Sequence[str]] = {}

    @classmethod
    def split(cls, native: str) -> Sequence[str]:
        return split_joined(native, cls.quotes)

    def subscribe(self, natives: Sequence[str]) -> list[Message]:
        self._subscriptions[number := len(self._subscriptions) + 1] = natives
        return [
            {"method": "SUBSCRIBE", "params": [f"{one.lower()}@aggTrade" for one in natives], "id": number}
        ]

    def read(self, frame: Frame) -> Sequence[VenueTrade]:
        try:
            t = _wrapped(frame).data
        except ValidationError:
            message = parse_object(frame)
            event = message.get("data", message)
            if event.get("e") not in ("aggTrade", "trade"):
                self._read_signals(event)
                return ()
            t = convert({"data": event}, _Wrapped, strict=False).data
        return ((t.native, t.id, t.time * 1000 if t.time < _MICROSECONDS_FROM else t.time, t.price, t.size),)

    def read_all(self, frames: Sequence[bytes]) -> list[VenueTrade] | None:
        try:
            events = _all_wrapped(b"\n".join(frames))
        except UNREADABLE:
            return None
        if len(events) != len(frames):
            return None
        return [
            (t.native, t.id, t.time * 1000 if t.time < _MICROSECONDS_FROM else t.time, t.price, t.size)
            for t in map(_DATA, events)
        ]

    def _read_signals(self, event: dict[str, Any]) -> None:
        asked = self._subscriptions.get(event.get("id", 0), ())
        match event:
            case {"result": None}:
                self.signals += map(Confirmed, asked)
            case {"error": {"msg": reason}} | {"msg": reason}:
                self.signals += [Refused(one, str(reason)) for one in asked] or [Refused(None, str(reason))]
            case {"e": "serverShutdown"}:
                self.signals.append(Reconnect("the venue's server is shutting down"))

    def read_markets(self, body: bytes) -> set[str]:
        return {row.symbol for row in parse(body, _Listing).symbols if row.status == "TRADING"}

    def trades_request(self, native: str, span: Span | None) -> Request:
        query: dict[str, str | int] = {"symbol": native, "limit": self.page_size}
        if span:
            query |= {"startTime": span.start // 1000} if span.after is None else {"fromId": span.after + 1}
        return Request("/api/v3/aggTrades", query)

    def read_trades(self, native: str, body: bytes) -> list[VenueTrade]:
        return [(native, t.a, t.T * 1000, t.p, t.q) for t in parse(body, list[_RestTrade])]

    def candles_request(self, native: str, start: int, end: int) -> Request:
        return Request("/api/v3/klines", {"symbol": native, "interval": "1h", "startTime": start // 1000})

    def read_candles(self, body: bytes) -> list[Candle]:
        return candles(parse(body, list[list[Any]]), MILLISECOND, close=4, volume=5)


class BinanceUS(Binance):
    """Reads Binance.US, a separate market with Binance's protocol."""

    name = "binanceus"
    socket_url = "wss://stream.binance.us:9443/stream"
    rest_url = "https://api.binance.us"
    quotes = ("USDT", "USDC", "BUSD", "USD", "BTC", "ETH", "BNB", "DAI", "EUR")
