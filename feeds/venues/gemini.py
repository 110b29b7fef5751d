"""Gemini: its current socket API, and the archived v2, which sends the order book along with trades."""

from collections.abc import Sequence

from msgspec import Struct, ValidationError

from engine.basics.times import MILLISECOND
from feeds.venues.venue import (
    Candle,
    Confirmed,
    Frame,
    Id,
    Message,
    Millis,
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

_QUOTES = ("RLUSD", "USDT", "USDC", "GUSD", "USD", "EUR", "GBP", "SGD", "BTC", "ETH", "SOL", "DAI", "FIL")
# Each USD book is also listed under these quotes, and would count twice.
_MIRRORS = ("GUSD", "RLUSD", "USDC")


# {"E":1772443800125000000,"s":"btcusd","t":7001,"p":"64000.50","q":"0.25","m":true}
class _Trade(Struct, gc=False):
    s: str
    t: Id
    E: Id
    p: float
    q: float


class _RestTrade(Struct):
    tid: Id
    timestampms: Millis
    price: float
    amount: float


_trade = decoder(_Trade)


class Gemini(Venue):
    """Reads the `@trade` streams of Gemini's current socket."""

    name = "gemini"
    socket_url = "wss://ws.gemini.com"
    rest_url = "https://api.gemini.com"
    name_format = "{}{}"
    lower_case = True
    send_interval = 0.2
    request_interval = 1
    heartbeats = False
    paging = "forward"
    page_size = 500
    markets_request = Request("/v1/symbols")

    def __init__(self) -> None:
        super().__init__()
        self._subscriptions: dict[int, str] = {}

    @classmethod
    def market(cls, base: str, quote: str) -> str | None:
        return None if quote in _MIRRORS else super().market(base, quote)

    @classmethod
    def split(cls, native: str) -> Sequence[str]:
        return split_joined(native, _QUOTES)

    def subscribe(self, natives: Sequence[str]) -> list[Message]:
        asked = dict(enumerate(natives, len(self._subscriptions) + 1))
        self._subscriptions |= asked
        return [{"method": "SUBSCRIBE", "params": [f"{one}@trade"], "id": n} for n, one in asked.items()]

    def read(self, frame: Frame) -> Sequence[VenueTrade]:
        try:
            t = _trade(frame)
        except ValidationError:
            match message := parse_object(frame):
                case {"t": _}:
                    raise
                case {"status": int(status)}:
                    native = self._subscriptions.get(int(message.get("id") or 0))
                    if status >= 400:
                        self.signals.append(Refused(native, str(message.get("error", status))))
                    elif native:
                        self.signals.append(Confirmed(native))
            return ()
        return ((t.s.lower(), t.t, t.E // 1000, t.p, t.q),)

    def read_markets(self, body: bytes) -> set[str]:
        listed = {native.lower() for native in parse(body, list[str])}
        # Drop the mirrors. Otherwise opgusd, which is OP in GUSD, would be taken for the coin OPG in USD.
        bases = [native.removesuffix("usd") for native in listed if native.endswith("usd")]
        return listed - {base + mirror.lower() for base in bases for mirror in _MIRRORS}

    def trades_request(self, native: str, span: Span | None) -> Request:
        query = {"limit_trades": self.page_size}
        if span:
            query |= (
                {"timestamp": span.start // 1000 - 1} if span.after is None else {"since_tid": span.after}
            )
        return Request(f"/v1/trades/{native}", query)

    def read_trades(self, native: str, body: bytes) -> list[VenueTrade]:
        return [
            (native, t.tid, t.timestampms * 1000, t.price, t.amount) for t in parse(body, list[_RestTrade])
        ]

    def candles_request(self, native: str, start: int, end: int) -> Request:
        return Request(f"/v2/candles/{native}/1hr")

    def read_candles(self, body: bytes) -> list[Candle]:
        return candles(parse(body, list[list[float]]), MILLISECOND, close=4, volume=5)


# {"type":"trade","symbol":"BTCUSD","event_id":5100,"tid":7001,"timestamp":1772443800125,
#  "price":"64000.5","quantity":"0.25","side":"buy"}
class _OldTrade(Struct, gc=False):
    symbol: str
    timestamp: Millis
    price: float
    quantity: float
    event_id: Id  # Several trades can share it, but it is all that old recordings have.
    tid: Id | None = None


class _OldMessage(Struct, gc=False):
    type: str = ""
    symbol: str = ""
    trades: list[_OldTrade] | None = None
    reason: str = ""


_old_message, _old_trade = decoder(_OldMessage), decoder(_OldTrade)


class GeminiV2(Gemini):
    """Picks the trades out of Gemini's archived `l2` feed."""

    socket_url = "wss://api.gemini.com/v2/marketdata"
    heartbeats = True

    def subscribe(self, natives: Sequence[str]) -> list[Message]:
        books = [{"name": "l2", "symbols": [native.upper()]} for native in natives]
        return [{"type": "subscribe", "subscriptions": [book]} for book in books]

    def read(self, frame: Frame) -> Sequence[VenueTrade]:
        message = _old_message(frame)
        if message.type == "trade":
            trades = [_old_trade(frame)]
        elif message.type == "l2_updates" and message.trades is not None:
            trades = message.trades
            self.signals.append(Confirmed(message.symbol.lower()))
        else:
            if message.reason:
                self.signals.append(Refused(None, message.reason))
            return ()
        return [
            (t.symbol.lower(), t.tid or t.event_id, t.timestamp * 1000, t.price, t.quantity) for t in trades
        ]
