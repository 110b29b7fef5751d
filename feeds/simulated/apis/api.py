"""The server's side of a venue's protocol, written apart from the decoders so that each checks the other."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, ClassVar, Protocol

from engine.basics.times import to_datetime
from feeds.simulated.tape import Fill, HourlyCandle, Tape
from feeds.venues.venue import Venue, split_joined

Query = Mapping[str, str]
TICK = "0.00000001"  # The smallest step of a price, for the lists of markets.
QUOTES = ("USDT", "USDC", "USD", "EUR", "GBP", "CHF", "JPY", "CAD", "AUD", "SGD", "BTC", "ETH", "DAI")


class Exchange(Protocol):
    """What a simulated API needs of the exchange behind it."""

    socket_url: str

    def now(self) -> int: ...

    def symbols(self) -> Iterable[str]: ...

    def tape(self, symbol: str) -> Tape:
        """Raises `KeyError` for a market that is not listed."""

    def accepts(self, symbol: str) -> bool: ...


class SimulatedApi:
    """Answers one connection or one request as the venue would.

    Frames are text, or whatever encodes as JSON.
    """

    venue: ClassVar[type[Venue]]
    heartbeat_every: ClassVar[float] = 1
    rate_limit_body: ClassVar[object] = None  # The body of a "too many requests" that comes with status 200.

    def __init__(self, exchange: Exchange) -> None:
        self.exchange = exchange
        self.subscribed: dict[str, tuple[Tape, int]] = {}  # Each tape, and the number of its next trade.

    def welcome(self) -> list[object]:
        return []

    def answer(self, message: Any) -> list[object]:
        raise NotImplementedError

    def trades(self, native: str, fills: Sequence[Fill]) -> list[object]:
        raise NotImplementedError

    def heartbeat(self) -> list[object]:
        return []

    def rest(self, path: list[str], query: Query) -> object:
        """Answers a request for `path`, which is split at its slashes. A `LookupError` gives 404."""
        raise KeyError(path)

    def symbol(self, native: str) -> str:
        if self.venue.name_format == "{}{}":
            return "-".join(split_joined(native.upper(), QUOTES))
        return self.venue.symbol(native)

    def natives(self) -> list[str]:
        return [native for symbol in self.exchange.symbols() if (native := self.venue.native(symbol))]

    def listing(self) -> list[tuple[str, str, str]]:
        """Returns each listed market's name, base and quote, as the venue spells them."""
        names = self.natives()
        pairs = (self.symbol(name).split("-") for name in names)
        codes = self.venue.codes
        return [(name, codes.get(a, a), codes.get(b, b)) for name, (a, b) in zip(names, pairs, strict=True)]

    def subscribe(self, native: str) -> bool:
        if not self.exchange.accepts(self.symbol(native)):
            return False
        tape = self.exchange.tape(self.symbol(native))
        self.subscribed.setdefault(native, (tape, tape.first_from(self.exchange.now())))
        return True

    def snapshot(self, native: str, count: int) -> list[Fill]:
        tape, following = self.subscribed[native]
        return [tape.fill(number) for number in range(following - count, following)]

    def page(
        self,
        native: str,
        limit: int,
        *,
        forward: bool = False,
        start: int = 0,
        end: int | None = None,
        after: int = -1,
        before: int | None = None,
    ) -> list[Fill]:
        """Returns the first or the last `limit` trades with `start <= time < end`, oldest first."""
        tape = self.exchange.tape(self.symbol(native))
        stop = tape.first_from(min(end or 2**62, self.exchange.now()))
        numbers = range(max(tape.first_from(start) if start else 0, after + 1), min(stop, before or stop))
        return [tape.fill(number) for number in (numbers[:limit] if forward else numbers[-limit:])]

    def hours(self, native: str, start: int = 0, limit: int = 200) -> list[HourlyCandle]:
        end = self.exchange.now()
        return self.exchange.tape(self.symbol(native)).hours(max(start, end - limit * 3_600_000_000), end)


def text(number: float) -> str:
    digits = repr(number)
    return f"{Decimal(digits):f}" if "e" in digits else digits


def iso(time: int) -> str:
    return to_datetime(time).isoformat(timespec="microseconds").replace("+00:00", "Z")


def side(fill: Fill) -> str:
    return "buy" if fill.buy else "sell"


def sparse_id(fill: Fill) -> int:
    """Returns an id for a venue whose ids rise but skip numbers. `id // 8` is the trade's number."""
    return fill.number * 8 + fill.time // 1000 % 7
