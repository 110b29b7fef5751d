"""Alpaca: US shares and funds. It needs the user's key, and allows an account one connection to each feed."""

import os
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar
from urllib.parse import urlsplit

from msgspec import Struct, convert

from engine.basics.errors import InputError
from engine.basics.times import format_time
from feeds.venues.venue import (
    Candle,
    Confirmed,
    Frame,
    Instant,
    Message,
    Ready,
    Reconnect,
    Refused,
    Reply,
    Request,
    Span,
    Venue,
    VenueTrade,
    micros,
    parse,
)

KEY, SECRET = "ALPACA_API_KEY_ID", "ALPACA_API_SECRET_KEY"

# A trade counts only if all its sale conditions are among these: the ones that set the last price, and T,
# which marks trades outside regular hours. That leaves out odd lots, average and derived prices, late
# reports, special settlement, and the official open and close, which repeat an auction.
_SETS_PRICE = frozenset(" @ADEFKLOSTXY156")
# Funds also have these tickers, at a tiny fraction of the coin's price, so only an alias subscribes to them.
_COINS = ("BTC", "ETH", "LTC", "SOL", "XRP")
_ENDS_CONNECTION = (401, 402, 404, 406, 407, 500)


# [{"T":"t","S":"IBIT","i":4711,"x":"V","p":38.25,"s":100,"c":["@"],"z":"C",
#   "t":"2026-03-02T14:30:00.125000321Z"}]
class _Trade(Struct, gc=False):
    i: int
    x: str
    p: float
    s: float
    t: Instant
    c: list[str] | None = None
    z: str = ""  # The tape.
    u: str = ""  # Over REST: "canceled", "incorrect" or "corrected".


class _Trades(Struct):
    trades: list[_Trade] | None
    next_page_token: str | None = None


class _Bar(Struct):
    t: Instant
    c: float
    v: float


class _Bars(Struct):
    bars: list[_Bar] | None


class Alpaca(Venue):
    """Reads trades on the Investors Exchange (IEX), which the free plan includes."""

    name = "alpaca"
    feed: ClassVar[str] = "iex"
    socket_url = "wss://stream.data.alpaca.markets/v2/iex"
    rest_url = "https://data.alpaca.markets"
    only_if_named = True
    exclusive_symbols = frozenset(f"{fund}-USD" for fund in ("ARKB", "BITB", "FBTC", "GBTC", "IBIT"))
    markets_per_socket = 100_000
    request_interval = 0.35
    awaits_ready = True
    heartbeats = False
    paging = "forward"
    page_size = 500  # A page asks for 10,000 trades, but most may be left out, so this many count as full.

    @classmethod
    def market(cls, base: str, quote: str) -> str | None:
        return base if quote == "USD" and base not in _COINS else None

    @classmethod
    def symbol(cls, native: str) -> str:
        return f"{native}-USD"

    def address(self, url: str, token: bytes) -> str:
        if not all(_key()) and urlsplit(url).hostname != "127.0.0.1":  # The simulator needs none.
            raise InputError(f"set {KEY} and {SECRET} in the environment")
        return url

    def subscribe(self, natives: Sequence[str]) -> list[Message]:
        return [{"action": "subscribe", "trades": [native]} for native in natives]

    def read(self, frame: Frame) -> Sequence[VenueTrade]:
        found: list[VenueTrade] = []
        for message in parse(frame, list[dict[str, Any]]):
            match message:
                case {"T": "t"}:
                    found += _price_setting(convert(message["S"], str), [convert(message, _Trade)])
                case {"T": "success", "msg": "connected"}:
                    key, secret = _key()
                    self.signals.append(Reply({"action": "auth", "key": key, "secret": secret}))
                case {"T": "success", "msg": "authenticated"}:
                    self.signals.append(Ready())
                case {"T": "subscription", "trades": list(natives)}:
                    self.signals += [Confirmed(str(native)) for native in natives]
                case {"T": "error", "code": code, "msg": text}:
                    reason = f"{text} ({code})" + (f"; check {KEY} and {SECRET}" if code == 402 else "")
                    self.signals.append(
                        Reconnect(reason) if code in _ENDS_CONNECTION else Refused(None, reason)
                    )
        return sorted(found, key=lambda trade: trade[2])

    def trades_request(self, native: str, span: Span | None) -> Request:
        if not span:
            return self._request(native, "trades", sort="desc", limit=self.page_size)
        period = {"start": format_time(span.start), "end": format_time(span.end + 1)}
        return self._request(native, "trades", limit=10_000, **period)

    def read_trades(self, native: str, body: bytes) -> list[VenueTrade]:
        page = parse(body, _Trades)
        found = _price_setting(native, page.trades or ())
        if page.next_page_token and len(found) < self.page_size < len(page.trades or ()):
            # The page would be taken for the last one.
            raise ValueError("too few trades on a full page set a price")
        return found

    def candles_request(self, native: str, start: int, end: int) -> Request:
        return self._request(native, "bars", timeframe="1Hour", start=format_time(start), limit=10_000)

    def read_candles(self, body: bytes) -> list[Candle]:
        return [Candle(micros(bar.t), bar.c, bar.v) for bar in parse(body, _Bars).bars or ()]

    def _request(self, native: str, what: str, **query: str | int) -> Request:
        headers = dict(zip(("APCA-API-KEY-ID", "APCA-API-SECRET-KEY"), _key(), strict=True))
        return Request(f"/v2/stocks/{native}/{what}", {"feed": self.feed, **query}, headers=headers)


class AlpacaSip(Alpaca):
    """Reads trades on every US exchange, which needs a paid plan."""

    feed = "sip"
    socket_url = "wss://stream.data.alpaca.markets/v2/sip"


def _key() -> tuple[str, str]:
    return os.environ.get(KEY, "").strip(), os.environ.get(SECRET, "").strip()


def _price_setting(native: str, trades: Iterable[_Trade]) -> list[VenueTrade]:
    """Returns the trades that set a price.

    Each exchange numbers its own trades and starts again each day, so the id includes exchange and time.
    """
    return [
        (native, f"{t.x}-{t.i}-{micros(t.t)}", micros(t.t), t.p, t.s)
        for t in trades
        # B is a bunched trade on tape C, and an average price on the others.
        if all(code in _SETS_PRICE or (code, t.z) == ("B", "C") for code in t.c or ())
        and t.u not in ("canceled", "incorrect")
    ]
