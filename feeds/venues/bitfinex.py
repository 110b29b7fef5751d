"""Bitfinex. Channel numbers hold for one connection only, and each trade comes twice: `te`, then `tu`."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from msgspec import convert

from engine.basics.times import MILLISECOND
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
)

# [17,"te",[7001,1772443800125,-0.25,64000.5]]: id, time, amount (negative for a sale), price.
_Trade = tuple[Id, Millis, float, float]
_RESTART, _MAINTENANCE_OVER = 20051, 20061
_ALREADY_SUBSCRIBED = 10301

_message = decoder(object)


class Bitfinex(Venue):
    """Reads Bitfinex's `trades` channel, and passes each trade on once."""

    name = "bitfinex"
    socket_url = "wss://api-pub.bitfinex.com/ws/2"
    rest_url = "https://api-pub.bitfinex.com"
    codes: ClassVar[Mapping[str, str]] = {
        "USDT": "UST", "USDC": "UDC", "TUSD": "TSD", "EURT": "EUT", "ALGO": "ALG", "ATOM": "ATO",
        "BCH": "BCHN", "DASH": "DSH", "IOTA": "IOT", "MANA": "MNA", "QTUM": "QTM", "WBTC": "WBT",
        "AMPL": "AMP", "LUNA": "LUNA2", "LUNC": "LUNA", "STORJ": "STJ", "WAXP": "WAX", "XCHF": "XCH",
    }  # fmt: skip
    markets_per_socket = 25
    connect_interval = 3.5
    request_interval = 4.1
    keepalive: ClassVar[Message] = {"event": "ping", "cid": 1}
    paging = "forward"
    page_size = 5000
    markets_request = Request("/v2/conf/pub:list:pair:exchange")

    def __init__(self) -> None:
        super().__init__()
        self._channels: dict[int, str | None] = {}
        self._executed: set[int] = set()  # The ids of trades that have come as `te` and not yet as `tu`.

    @classmethod
    def market(cls, base: str, quote: str) -> str | None:
        return f"t{base}{quote}" if len(base) == len(quote) == 3 else f"t{base}:{quote}"

    @classmethod
    def split(cls, native: str) -> Sequence[str]:
        return native[1:].split(":") if ":" in native else (native[1:-3], native[-3:])

    def subscribe(self, natives: Sequence[str]) -> list[Message]:
        return [{"event": "subscribe", "channel": "trades", "symbol": native} for native in natives]

    def read(self, frame: Frame) -> Sequence[VenueTrade]:
        message: Any = _message(frame)
        if isinstance(message, dict):
            self._read_signals(message)
            return ()
        channel, kind = message[:2]
        if kind == "hb":
            return ()
        if channel not in self._channels:
            raise ValueError(f"channel {channel} was not announced on this connection")
        if (native := self._channels[channel]) is None:
            return ()
        if isinstance(kind, list):
            return [(native, i, t * 1000, p, abs(q)) for i, t, q, p in sorted(convert(kind, list[_Trade]))]
        trade_id, time, amount, price = convert(message[2], _Trade)
        if kind == "te":
            if len(self._executed) > 10_000:
                self._executed.clear()
            self._executed.add(trade_id)
        elif kind != "tu" or trade_id in self._executed:
            self._executed.discard(trade_id)
            return ()
        return ((native, trade_id, time * 1000, price, abs(amount)),)

    def _read_signals(self, message: dict[str, Any]) -> None:
        match message:
            case {"event": "subscribed", "channel": "trades", "chanId": int(channel), "symbol": str(native)}:
                self._channels[channel] = native
                self.signals.append(Confirmed(native))
            case {"event": "subscribed", "chanId": int(channel)}:
                self._channels[channel] = None
            case {"event": "error", "msg": reason} if message.get("code") != _ALREADY_SUBSCRIBED:
                self.signals.append(Refused(message.get("symbol"), str(reason)))
            case {"event": "info", "code": code} if code in (_RESTART, _MAINTENANCE_OVER):
                self.signals.append(Reconnect("the venue asked for a new connection"))

    def read_markets(self, body: bytes) -> set[str]:
        return {"t" + pair for pair in parse(body, list[list[str]])[0]}

    def trades_request(self, native: str, span: Span | None) -> Request:
        query = {"start": span.start // 1000, "sort": 1, "limit": self.page_size} if span else {"limit": 100}
        return Request(f"/v2/trades/{native}/hist", query)

    def read_trades(self, native: str, body: bytes) -> list[VenueTrade]:
        return [(native, i, t * 1000, p, abs(q)) for i, t, q, p in parse(body, list[_Trade])]

    def candles_request(self, native: str, start: int, end: int) -> Request:
        return Request(f"/v2/candles/trade:1h:{native}/hist", {"start": start // 1000, "limit": 200})

    def read_candles(self, body: bytes) -> list[Candle]:
        return candles(parse(body, list[list[float]]), MILLISECOND, close=2, volume=5)
