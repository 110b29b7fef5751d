"""Bitstamp. Its REST API has no paging: it gives the last minute, hour or day, with times in seconds."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal

from msgspec import Struct, ValidationError

from engine.basics.times import HOUR, MINUTE, SECOND
from feeds.venues.venue import (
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

_CHANNEL = "live_trades_"
_QUOTES = ("USDT", "USDC", "USD", "EUR", "GBP", "SGD", "BTC", "ETH", "PAX")


# {"event":"trade","channel":"live_trades_btcusd","data":{"id":7001,"amount_str":"0.25",
#  "price_str":"64000.5","type":0,"microtimestamp":"1772443800125000"}}
class _Data(Struct, gc=False):
    id: Id
    microtimestamp: Id
    price_str: float
    amount_str: float


class _Trade(Struct, gc=False):
    event: Literal["trade"]
    channel: str
    data: _Data


class _Transaction(Struct):
    tid: Id
    date: Millis
    price: float
    amount: float


_trade = decoder(_Trade)


class Bitstamp(Venue):
    """Reads Bitstamp's `live_trades` channels."""

    name = "bitstamp"
    socket_url = "wss://ws.bitstamp.net"
    rest_url = "https://www.bitstamp.net"
    name_format = "{}{}"
    lower_case = True
    keepalive: ClassVar[Message] = {"event": "bts:heartbeat"}
    paging = "latest"
    page_size = 10**9
    markets_request = Request("/api/v2/markets/")

    @classmethod
    def split(cls, native: str) -> Sequence[str]:
        return split_joined(native, _QUOTES)

    def subscribe(self, natives: Sequence[str]) -> list[Message]:
        return [{"event": "bts:subscribe", "data": {"channel": _CHANNEL + native}} for native in natives]

    def read(self, frame: Frame) -> Sequence[VenueTrade]:
        try:
            trade = _trade(frame)
        except ValidationError:
            match parse_object(frame):
                case {"event": "trade"}:
                    raise
                case {"event": "bts:subscription_succeeded", "channel": str(channel)}:
                    self.signals.append(Confirmed(channel.removeprefix(_CHANNEL)))
                case {"event": "bts:request_reconnect"}:
                    self.signals.append(Reconnect("the venue asked for a new connection"))
                case {"event": "bts:error", "data": {"message": reason}}:
                    self.signals.append(Refused(None, str(reason)))
            return ()
        t = trade.data
        return ((trade.channel.removeprefix(_CHANNEL), t.id, t.microtimestamp, t.price_str, t.amount_str),)

    def read_markets(self, body: bytes) -> set[str]:
        return {
            row["market_symbol"] for row in parse(body, list[dict[str, Any]]) if row["trading"] == "Enabled"
        }

    def trades_request(self, native: str, span: Span | None) -> Request:
        # For a venue without paging the span always ends now, so its length is the age of its start.
        age = span.end - span.start + 10 * SECOND if span else MINUTE
        period = "minute" if age < MINUTE else "hour" if age < HOUR else "day"
        return Request(f"/api/v2/transactions/{native}/", {"time": period})

    def read_trades(self, native: str, body: bytes) -> list[VenueTrade]:
        return [(native, t.tid, t.date * SECOND, t.price, t.amount) for t in parse(body, list[_Transaction])]

    def candles_request(self, native: str, start: int, end: int) -> Request:
        return Request(f"/api/v2/ohlc/{native}/", {"step": 3600, "limit": (end - start) // HOUR + 1})

    def read_candles(self, body: bytes) -> list[Candle]:
        rows = [(row["timestamp"], row["close"], row["volume"]) for row in parse_object(body)["data"]["ohlc"]]
        return candles(rows, SECOND, close=1, volume=2)
