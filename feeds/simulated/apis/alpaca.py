"""The server's side of Alpaca's protocol."""

from collections.abc import Sequence
from typing import Any

from engine.basics.times import parse_time
from feeds.simulated.apis.api import Query, SimulatedApi, iso
from feeds.simulated.tape import Fill
from feeds.venues import alpaca


class Alpaca(SimulatedApi):
    """Serves shares around the clock, and takes any key."""

    venue = alpaca.Alpaca
    _authenticated = False

    def welcome(self) -> list[object]:
        return [[{"T": "success", "msg": "connected"}]]

    def answer(self, message: Any) -> list[object]:
        if message["action"] == "auth":
            self._authenticated = {"key", "secret"} <= message.keys()
        if not self._authenticated:
            return [[{"T": "error", "code": 401, "msg": "not authenticated"}]]
        if message["action"] == "auth":
            return [[{"T": "success", "msg": "authenticated"}]]
        if not all(map(self.subscribe, message["trades"])):
            return [[{"T": "error", "code": 405, "msg": "symbol limit exceeded"}]]
        return [[{"T": "subscription", "trades": list(self.subscribed), "quotes": [], "bars": []}]]

    def trades(self, native: str, fills: Sequence[Fill]) -> list[object]:
        return [[{"T": "t", "S": native, **trade} for trade in _trades(fills)]]

    def rest(self, path: list[str], query: Query) -> object:
        start = parse_time(query["start"]) if "start" in query else 0
        match path:
            case ["v2", "stocks", native, "trades"]:
                limit, forward = int(query["limit"]), query.get("sort") != "desc"
                end = parse_time(query["end"]) + 1 if "end" in query else None
                trades = _trades(self.page(native, limit + 1, forward=forward, start=start, end=end))
                page = (trades if forward else trades[::-1])[:limit]
                more = "simulated" if len(trades) > limit else None
                return {"symbol": native, "trades": page or None, "next_page_token": more}
            case ["v2", "stocks", native, "bars"] if query["timeframe"] == "1Hour":
                bars = [
                    {
                        "t": iso(h.start),
                        "o": h.open,
                        "h": h.high,
                        "l": h.low,
                        "c": h.close,
                        "v": round(h.volume),
                    }
                    for h in self.hours(native, start)
                ]
                return {"symbol": native, "bars": bars or None, "next_page_token": None}
        raise KeyError(path)


class AlpacaSip(Alpaca):
    """Serves the same trades at the address of the paid feed."""

    venue = alpaca.AlpacaSip


def _trades(fills: Sequence[Fill]) -> list[dict[str, object]]:
    """Mixes two exchanges that use the same ids, and at times sends an average price far off the market."""
    trades: list[dict[str, object]] = []
    for fill in fills:
        trade = {"i": fill.number // 2 % 1000, "x": "VP"[fill.number % 2], "z": "C", "s": fill.size}
        trade["t"] = iso(fill.time).replace("Z", "000Z")
        trades.append(trade | {"p": fill.price, "c": ["@", "F"] if fill.buy else ["@"]})
        if fill.number % 5 == 0:
            trades.append(trade | {"x": "D", "p": round(fill.price * 0.97, 4), "c": ["@", "W"]})
    return trades
