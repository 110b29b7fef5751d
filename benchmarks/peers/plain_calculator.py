"""The calculator's work as a careful programmer would write it in plain Python, with running sums."""

import statistics
import struct
from array import array
from collections.abc import Iterator
from decimal import ROUND_HALF_UP, Decimal

SECOND, HOUR = 10**6, 3600 * 10**6
STEP, INTERVAL = 300 * SECOND, 15 * SECOND
PENALTIES = (1, 0.8, 0.6, 0.4, 0.2, 0.001)


def rows(payload: bytes) -> Iterator[tuple[str, int, float, float, int]]:
    count, length = struct.unpack_from("<II", payload, 4)
    names, at, columns = payload[12 : 12 + length].decode().split("\n"), 12 + length, []
    for code in "Iqddq":
        column = array(code)
        column.frombytes(payload[at : (at := at + count * column.itemsize)])
        columns.append(column)
    return zip([names[market] for market in columns[0]], *columns[1:], strict=True)


class Asset:
    __slots__ = ("markets", "price", "seconds")

    def __init__(self, price: float = 0.0) -> None:
        self.markets: list[Market] = []
        self.price = price
        self.seconds: dict[int, list[float]] = {}


class Market:
    __slots__ = ("asset", "hours", "ids", "old_ids", "price", "quote", "time", "volume")

    def __init__(self, asset: Asset, quote: Asset) -> None:
        self.asset, self.quote = asset, quote
        self.price = self.volume = 0.0
        self.time = 0
        self.hours: dict[int, float] = {}
        self.ids: set[int] = set()
        self.old_ids: set[int] = set()


class PlainCalculator:
    def __init__(self, held: list[str]) -> None:
        self.held = held
        self.assets = {"USD": Asset(1.0)}
        self.markets: dict[str, Market] = {}
        self.left_out = 0
        self.levels: list[str] = []
        self.vwaps: dict[str, float] = {}
        self.boundary = 0

    def advance(self, now: int) -> None:
        self.boundary = self.boundary or (now // INTERVAL + 1) * INTERVAL
        while self.boundary <= now:
            self.publish(self.boundary)
            self.boundary += INTERVAL

    def publish(self, boundary: int) -> None:
        level = sum(Decimal(f"{self.assets[name].price:.15g}") for name in self.held)
        self.levels.append(str(Decimal(level).quantize(Decimal("0.000001"), ROUND_HALF_UP)))
        for name in self.held:
            seconds = self.assets[name].seconds
            for second in [second for second in seconds if second < boundary // SECOND - 3600]:
                del seconds[second]
            self.vwaps[name] = sum(b[0] for b in seconds.values()) / sum(b[1] for b in seconds.values())
        for market in self.markets.values():
            if boundary % STEP == 0:
                market.ids, market.old_ids = set(), market.ids
            if boundary % HOUR == 0:
                market.hours.pop(boundary // HOUR - 24, None)
                market.volume = sum(market.hours.values())

    def market(self, name: str) -> Market:
        base, quote = (self.assets.setdefault(code, Asset()) for code in name.split()[1].split("-"))
        return self.markets.setdefault(name, Market(base, quote))

    def trade(self, now: int, name: str, time: int, price: float, size: float, trade_id: int) -> None:
        market = self.markets.get(name) or self.market(name)
        if (
            not (0 < price < 1e30 and 0 < size < 1e30 and now - 60 * SECOND <= time <= now + 5 * SECOND)
            or not market.quote.price
            or trade_id in market.ids
            or trade_id in market.old_ids
        ):
            self.left_out += 1
            return
        market.ids.add(trade_id)
        asset = market.asset
        if time > now:
            time = now
        if not market.price:
            asset.markets.append(market)
        market.hours[time // HOUR] = market.hours.get(time // HOUR, 0.0) + size
        market.volume += size
        if time >= market.time:
            market.price, market.time = price, time

        composite, outliers = blend(asset, now, asset.price)
        if outliers:
            recent = [m.price * m.quote.price for m in asset.markets if now - m.time < 5 * STEP]
            if 2 * outliers > len(recent):
                composite, _ = blend(asset, now, statistics.median_low(recent))
        asset.price = composite
        bucket = asset.seconds.get(time // SECOND) or asset.seconds.setdefault(time // SECOND, [0.0, 0.0])
        bucket[0] += size * composite
        bucket[1] += size


def blend(asset: Asset, now: int, reference: float) -> tuple[float, int]:
    """The composite, and how many recent markets are outliers."""
    total = weights = 0.0
    outliers = 0
    screened, high = len(asset.markets) > 2, 1.05 * reference
    for market in asset.markets:
        price, age = market.price * market.quote.price, now - market.time
        if screened and (price > high or 1.05 * price < reference):
            outliers += age < 5 * STEP
        else:
            weight = market.volume if age < STEP else market.volume * PENALTIES[min(age // STEP, 5)]
            total += weight * price
            weights += weight
    return total / weights if weights else 0.0, outliers
