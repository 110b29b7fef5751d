"""The base class of venues. Nothing here does I/O: `feeds.live` sends the messages and makes the requests.

Each connection has its own instance, so state such as channel numbers ends with the connection.
A `native` is the venue's own name for a market, exactly as `read` reports it. A `symbol` is BASE-QUOTE.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, TypeVar

import msgspec

Shape = TypeVar("Shape")
Frame = bytes | memoryview
Message = str | dict[str, object]
# A trade as (native, id, time, price, size). It is a plain tuple for speed.
VenueTrade = tuple[str, int | str, int, float, float]
Id = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
Millis = Annotated[int, msgspec.Meta(ge=0, le=10**15)]
Instant = Annotated[datetime, msgspec.Meta(tz=True)]
EPOCH, MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)

# What `read` and the other parsers may raise on text that they do not understand.
UNREADABLE = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError)


class Ready(NamedTuple):
    """The venue will take subscriptions now."""


class Reply(NamedTuple):
    """The venue expects this message in answer."""

    message: Message


class Confirmed(NamedTuple):
    """The venue has accepted a market's subscription."""

    native: str


class Refused(NamedTuple):
    """The venue has refused a subscription. `native` is None if it does not say for which market."""

    native: str | None
    reason: str


class Reconnect(NamedTuple):
    """This connection is ending, so a new one is needed."""

    reason: str


class LatestTradeId(NamedTuple):
    """The id of a market's latest trade, from a heartbeat."""

    native: str
    id: int


Signal = Ready | Reply | Confirmed | Refused | Reconnect | LatestTradeId


@dataclass(frozen=True)
class Request:
    """A REST request. `path` is appended to the venue's REST address."""

    path: str
    query: Mapping[str, str | int] = field(default_factory=dict)
    method: str = "GET"
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)


class Span(NamedTuple):
    """Trades from `start` to `end`, inclusive. `after` and `before` are the ids on either side, if known."""

    start: int
    end: int
    after: int | None = None
    before: int | None = None


class Candle(NamedTuple):
    """An hour's last price and base volume."""

    start: int
    close: float
    volume: float


class RateLimitError(Exception):
    """A REST answer that says "too many requests" in its body instead of its status."""


class Venue:
    """One venue's protocol: the messages and requests to send, and how to read the answers."""

    name: ClassVar[str]
    socket_url: ClassVar[str]
    rest_url: ClassVar[str]
    only_if_named: ClassVar[bool] = False  # If true, it is used only by indices whose `venues` names it.
    # These symbols use this venue alone, even if no index names it.
    exclusive_symbols: ClassVar[frozenset[str]] = frozenset()

    # How the venue spells markets. `codes` maps an asset to the venue's code for it, where they differ.
    name_format: ClassVar[str] = "{}-{}"
    lower_case: ClassVar[bool] = False
    codes: ClassVar[Mapping[str, str]] = {}

    # Limits. Intervals are in seconds.
    markets_per_socket: ClassVar[int] = 100
    connect_interval: ClassVar[float] = 1
    send_interval: ClassVar[float] = 0.05
    request_interval: ClassVar[float] = 0.2

    first_message_delay: ClassVar[float] = 0  # Seconds to wait after connecting.
    awaits_ready: ClassVar[bool] = False  # Whether subscriptions must wait for a `Ready` signal.
    keepalive: ClassVar[Message | None] = None  # This is sent regularly. Without it, a ping frame is sent.
    heartbeats: ClassVar[bool] = True  # Whether a healthy socket carries messages even when nothing trades.

    consecutive_ids: ClassVar[bool] = False  # Whether each market's trade ids count up by one.
    # Which end of a span a full page of `trades_request` holds: its start ("forward") or its end
    # ("backward"). "latest" means that only the newest page exists, and None that REST has no trades.
    paging: ClassVar[Literal["forward", "backward", "latest"] | None] = None
    page_size: ClassVar[int] = 1000

    # This is made before each connection, and `address` gets the answer.
    token_request: ClassVar[Request | None] = None
    markets_request: ClassVar[Request | None] = None

    def __init__(self) -> None:
        self.signals: list[Signal] = []

    @classmethod
    def native(cls, symbol: str, aliases: Mapping[str, str] | None = None) -> str | None:
        """Returns the venue's name for a symbol, or None if that market must not be subscribed.

        `aliases` adds to `codes`. The code "" means that the venue does not have the asset.
        """
        # If the venue uses an asset's name as its code for another asset, it cannot offer the first.
        codes = {**dict.fromkeys(cls.codes.values(), ""), **cls.codes, **(aliases or {})}
        base, _, quote = symbol.rpartition("-")
        base, quote = codes.get(base, base), codes.get(quote, quote)
        return cls.market(base, quote) if base and quote else None

    @classmethod
    def market(cls, base: str, quote: str) -> str | None:
        """Returns the market's name for a base and a quote that are given in the venue's own codes."""
        native = cls.name_format.format(base, quote)
        return native.lower() if cls.lower_case else native

    @classmethod
    def symbol(cls, native: str) -> str:
        """Guesses the symbol from a market's name. Recordings need this, since they list no markets."""
        assets = {code: asset for asset, code in cls.codes.items()}
        return "-".join(assets.get(code, code) for code in cls.split(native.upper()))

    @classmethod
    def split(cls, native: str) -> Sequence[str]:
        return native.split(cls.name_format.replace("{}", ""))

    def address(self, url: str, token: bytes) -> str:
        """Returns the address to connect to, given the configured one and the answer to `token_request`."""
        return url

    def greeting(self) -> list[Message]:
        """Returns the messages to send on connecting. Raises `InputError` if the venue cannot be used."""
        return []

    def subscribe(self, natives: Sequence[str]) -> list[Message]:
        """Returns the subscription messages: one for each market if a bad market would fail the others."""
        raise NotImplementedError

    def read(self, frame: Frame) -> Sequence[VenueTrade]:
        """Returns a frame's trades, oldest first. Anything else that it says is added to `signals`."""
        raise NotImplementedError

    def read_all(self, frames: Sequence[bytes]) -> list[VenueTrade] | None:
        """Reads many frames in one go, where that is faster. Returns None if each must be `read` alone."""
        return None

    def read_markets(self, body: bytes) -> set[str]:
        """Returns the names of the markets that are open for trading."""
        raise NotImplementedError

    def trades_request(self, native: str, span: Span | None) -> Request:
        """Returns the request for one page of the span's trades, or for the latest if there is no span."""
        raise NotImplementedError

    def read_trades(self, native: str, body: bytes) -> list[VenueTrade]:
        """Returns the trades in a REST answer, in any order, with the same ids as on the socket."""
        raise NotImplementedError

    def candles_request(self, native: str, start: int, end: int) -> Request | None:
        """Returns the request for up to a week of hourly candles, or None if the venue has none."""
        return None

    def read_candles(self, body: bytes) -> list[Candle]:
        raise NotImplementedError


def decoder(shape: type[Shape]) -> Callable[[Frame], Shape]:
    """Returns a JSON decoder that checks the shape, and accepts numbers that are written as text."""
    return msgspec.json.Decoder(shape, strict=False).decode


def parse(body: Frame, shape: type[Shape]) -> Shape:
    return msgspec.json.decode(body, type=shape, strict=False)


def parse_object(frame: Frame) -> dict[str, Any]:
    """Decodes a JSON object without a shape. It is meant for rare messages, where speed does not matter."""
    return parse(frame, dict[str, Any])


def candles(rows: Sequence[Sequence[Any]], unit: int, *, close: int, volume: int) -> list[Candle]:
    """Builds candles from rows that begin with a time in `unit`s. `close` and `volume` are positions."""
    return [Candle(int(row[0]) * unit, float(row[close]), float(row[volume])) for row in rows]


def micros(moment: datetime) -> int:
    return (moment - EPOCH) // MICROSECOND


def split_joined(native: str, quotes: Sequence[str]) -> Sequence[str]:
    """Splits BTCUSDT into BTC and USDT. `quotes` is in order of preference; other names stay whole."""
    splits: list[Sequence[str]] = [
        (native[: -len(quote)], quote) for quote in quotes if native[1:].endswith(quote)
    ]
    likely = [split for split in splits if split[0] in _EASILY_MISREAD]
    return (likely or [split for split in splits if len(split[0]) > 2] or splits or [(native,)])[0]


# PAXGUSD is not PAX in GUSD, nor is OPGUSD a coin called OPG in USD.
_EASILY_MISREAD = {"USDT", "PAXG", "SHIB", "XAUT", "EURT", "OP", "ZK"}
