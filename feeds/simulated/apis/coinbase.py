"""The server's side of Coinbase's protocol."""

from collections.abc import Sequence
from typing import Any, ClassVar
from uuid import UUID

from engine.basics.times import SECOND, parse_time
from feeds.simulated.apis.api import Query, SimulatedApi, iso, text
from feeds.simulated.tape import Fill
from feeds.venues import coinbase
from feeds.venues.venue import Venue


class Coinbase(SimulatedApi):
    """Serves Coinbase Exchange's matches, and heartbeats that name the last trade."""

    venue: ClassVar[type[Venue]] = coinbase.Coinbase

    def answer(self, message: Any) -> list[object]:
        natives = message["product_ids"]
        if bad := [native for native in natives if not self.exchange.accepts(native)]:
            return [
                {
                    "type": "error",
                    "message": "Failed to subscribe",
                    "reason": f"{bad[0]} is not a valid product",
                }
            ]
        last = [_match(one, self.snapshot(one, 1)[0], "last_match") for one in natives if self.subscribe(one)]
        channels = [{"name": name, "product_ids": list(self.subscribed)} for name in ("matches", "heartbeat")]
        return [{"type": "subscriptions", "channels": channels}, *last]

    def trades(self, native: str, fills: Sequence[Fill]) -> list[object]:
        return [_match(native, fill, "match") for fill in fills]

    def heartbeat(self) -> list[object]:
        time = iso(self.exchange.now())
        return [
            {
                "type": "heartbeat",
                "last_trade_id": n - 1,
                "product_id": native,
                "sequence": 9 * n,
                "time": time,
            }
            for native, (_, n) in self.subscribed.items()
        ]

    def rest(self, path: list[str], query: Query) -> object:
        match path:
            case ["products"]:
                return [
                    {"id": native, "status": "online", "trading_disabled": False} for native in self.natives()
                ]
            case ["products", native, "trades"]:
                fills = self.page(
                    native, min(int(query.get("limit", 100)), 1000), before=int(query.get("after", 0))
                )
                return [_trade(fill) for fill in reversed(fills)]
            case ["products", native, "candles"] if query["granularity"] == "3600":
                hours = self.hours(native, parse_time(query["start"]))
                return [
                    [h.start // SECOND, h.low, h.high, h.open, h.close, h.volume] for h in reversed(hours)
                ]
        raise KeyError(path)


class CoinbaseAdvanced(Coinbase):
    """Serves the same trades newest first, and heartbeats to those who ask."""

    venue = coinbase.CoinbaseAdvanced
    _sequence = -1
    _sends_heartbeats = False

    def answer(self, message: Any) -> list[object]:
        self._sends_heartbeats |= message["channel"] == "heartbeats"
        natives = message["product_ids"] if message["channel"] == "market_trades" else []
        if not all(map(self.exchange.accepts, natives)):
            return [{"type": "error", "message": "Failed to subscribe"}]
        snapshots = [
            self._trades(one, self.snapshot(one, 100), "snapshot") for one in natives if self.subscribe(one)
        ]
        return [
            *snapshots,
            self._frame("subscriptions", {"subscriptions": {"market_trades": list(self.subscribed)}}),
        ]

    def trades(self, native: str, fills: Sequence[Fill]) -> list[object]:
        return [self._trades(native, fills, "update")]

    def heartbeat(self) -> list[object]:
        if not self._sends_heartbeats:
            return []
        return [self._frame("heartbeats", {"heartbeat_counter": self.exchange.now() // SECOND})]

    def _trades(self, native: str, fills: Sequence[Fill], kind: str) -> object:
        trades = [
            _trade(fill)
            | {"product_id": native, "trade_id": str(fill.number), "side": "SELL" if fill.buy else "BUY"}
            for fill in reversed(fills)
        ]
        return self._frame("market_trades", {"type": kind, "trades": trades})

    def _frame(self, channel: str, event: object) -> object:
        self._sequence += 1
        time = iso(self.exchange.now())
        return {"channel": channel, "timestamp": time, "sequence_num": self._sequence, "events": [event]}


def _trade(fill: Fill) -> dict[str, object]:
    return {
        "trade_id": fill.number,
        "side": "sell" if fill.buy else "buy",  # Coinbase gives the maker's side.
        "size": text(fill.size),
        "price": text(fill.price),
        "time": iso(fill.time),
    }


def _match(native: str, fill: Fill, kind: str) -> object:
    orders = {"maker_order_id": UUID(int=2 * fill.number), "taker_order_id": UUID(int=2 * fill.number + 1)}
    return {"type": kind, **_trade(fill), **orders, "product_id": native, "sequence": 9 * fill.number}
