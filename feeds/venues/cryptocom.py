"""Crypto.com Exchange. Trades come newest first, and a heartbeat must be answered within five seconds.

Recordings have `id` and `code` as numbers, and its documentation has them as text, so both are read.
"""

import time
from collections.abc import Sequence
from typing import Any, Literal

from msgspec import Struct, ValidationError, convert

from engine.basics.times import MILLISECOND
from feeds.venues.venue import (
    Candle,
    Confirmed,
    Frame,
    Id,
    Message,
    Millis,
    Refused,
    Reply,
    Request,
    Span,
    Venue,
    VenueTrade,
    candles,
    decoder,
    parse_object,
)


# {"id":-1,"method":"subscribe","code":0,"result":{"instrument_name":"BTC_USD","channel":"trade","data":
#  [{"d":"1772443800125007001","t":1772443800125,"p":"64000.5","q":"0.25","s":"BUY","i":"BTC_USD"}]}}
class _Trade(Struct, gc=False):
    i: str
    d: Id
    t: Millis
    p: float
    q: float


class _Result(Struct, gc=False):
    channel: Literal["trade"]
    instrument_name: str
    data: list[_Trade]


class _Trades(Struct, gc=False):
    result: _Result


_trades = decoder(_Trades)


class CryptoCom(Venue):
    """Reads Crypto.com's `trade` channels, and answers its heartbeats."""

    name = "cryptocom"
    socket_url = "wss://stream.crypto.com/exchange/v1/market"
    rest_url = "https://api.crypto.com"
    name_format = "{}_{}"
    first_message_delay = 1
    heartbeats = False  # Its heartbeats are 30 s apart, too rare to tell whether a socket is alive.
    paging = "backward"
    page_size = 150
    markets_request = Request("/exchange/v1/public/get-instruments")

    def __init__(self) -> None:
        super().__init__()
        self._subscriptions: dict[int, str] = {}

    def subscribe(self, natives: Sequence[str]) -> list[Message]:
        asked = dict(enumerate(natives, len(self._subscriptions) + 1))
        self._subscriptions |= asked
        nonce = time.time_ns() // 10**6
        return [
            {"id": number, "method": "subscribe", "params": {"channels": [f"trade.{native}"]}, "nonce": nonce}
            for number, native in asked.items()
        ]

    def read(self, frame: Frame) -> Sequence[VenueTrade]:
        try:
            result = _trades(frame).result
        except ValidationError:
            match message := parse_object(frame):
                case {"result": {"channel": "trade"}}:
                    raise
                case {"method": "public/heartbeat", "id": number}:
                    self.signals.append(Reply({"id": number, "method": "public/respond-heartbeat"}))
                case {"id": int() | str() as number, "code": int() | str() as code}:
                    native = self._subscriptions.get(int(number))
                    if int(code):
                        self.signals.append(Refused(native, str(message.get("message", code))))
                    elif native:
                        self.signals.append(Confirmed(native))
            return ()
        if not result.data:  # The snapshot of a market that has not traded.
            self.signals.append(Confirmed(result.instrument_name))
        return [(t.i, t.d, t.t * 1000, t.p, t.q) for t in reversed(result.data)]

    def read_markets(self, body: bytes) -> set[str]:
        return {row["symbol"] for row in _data(body) if row["inst_type"] == "CCY_PAIR" and row["tradable"]}

    def trades_request(self, native: str, span: Span | None) -> Request:
        period = {"start_ts": span.start // 1000, "end_ts": span.end // 1000 + 1} if span else {}
        query: dict[str, str | int] = {"instrument_name": native, "count": self.page_size, **period}
        return Request("/exchange/v1/public/get-trades", query)

    def read_trades(self, native: str, body: bytes) -> list[VenueTrade]:
        return [(native, t.d, t.t * 1000, t.p, t.q) for t in convert(_data(body), list[_Trade], strict=False)]

    def candles_request(self, native: str, start: int, end: int) -> Request:
        query: dict[str, str | int] = {"timeframe": "1h", "count": 200, "start_ts": start // 1000}
        return Request("/exchange/v1/public/get-candlestick", {"instrument_name": native, **query})

    def read_candles(self, body: bytes) -> list[Candle]:
        return candles(
            [(row["t"], row["c"], row["v"]) for row in _data(body)], MILLISECOND, close=1, volume=2
        )


def _data(body: bytes) -> list[Any]:
    answer = parse_object(body)
    if int(answer["code"]):
        raise ValueError(answer.get("message", answer["code"]))
    return list(answer["result"]["data"])
