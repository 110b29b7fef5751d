"""The calculator's work as a careful programmer would write it in plain Python, with running sums.

It follows the pricing rules of calculation 2 with their default settings: the anchor, votes, disputes, jumps
and doubted rates. Like Tickdex, it works out only the weighted mean while all markets agree.
"""

import struct
from array import array
from collections.abc import Iterator
from decimal import ROUND_HALF_UP, Decimal

SECOND, HOUR = 10**6, 3600 * 10**6
STEP, INTERVAL = 300 * SECOND, 15 * SECOND
PENALTIES = (1, 0.8, 0.6, 0.4, 0.2, 0.001)
RECENT, CONFIRM_AFTER, RATIO = 5 * STEP, 60 * SECOND, 1.05


def rows(payload: bytes) -> Iterator[tuple[str, int, float, float, int]]:
    count, length = struct.unpack_from("<II", payload, 4)
    names, at, columns = payload[12 : 12 + length].decode().split("\n"), 12 + length, []
    for code in "Iqddq":
        column = array(code)
        column.frombytes(payload[at : (at := at + count * column.itemsize)])
        columns.append(column)
    return zip([names[market] for market in columns[0]], *columns[1:], strict=True)


class Asset:
    """`trusted` is the last undoubted price. An asset that is given a price keeps it, as a currency does."""

    __slots__ = ("doubt", "jumped_at", "last_trade", "markets", "price", "seconds", "trusted")

    def __init__(self, price: float = 0.0) -> None:
        self.markets: list[Market] = []
        self.price = self.trusted = price
        self.doubt = ""
        self.last_trade, self.jumped_at = 2**62 if price else 0, 0
        self.seconds: dict[int, list[float]] = {}


class Market:
    """`off_since` is the time of its first trade that disagreed with the anchor, or 0 while it agrees."""

    __slots__ = (
        "asset",
        "converted",
        "hours",
        "ids",
        "off_since",
        "old_ids",
        "price",
        "quote",
        "time",
        "venue",
        "volume",
    )

    def __init__(self, venue: str, asset: Asset, quote: Asset) -> None:
        self.venue, self.asset, self.quote = venue, asset, quote
        self.price = self.converted = self.volume = 0.0
        self.time = self.off_since = 0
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
        venue, symbol = name.split()
        base, quote = (self.assets.setdefault(code, Asset()) for code in symbol.split("-"))
        return self.markets.setdefault(name, Market(venue, base, quote))

    def trade(self, now: int, name: str, time: int, price: float, size: float, trade_id: int) -> None:
        market = self.markets.get(name) or self.market(name)
        if (
            not (0 < price < 1e30 and 0 < size < 1e30 and now - 60 * SECOND <= time <= now + 5 * SECOND)
            or not market.quote.trusted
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

        if composite := mean_if_all_agree(asset, now):
            asset.price = asset.trusted = composite
            asset.doubt = ""
            if time > asset.last_trade:
                asset.last_trade = time
        else:
            price = market.price * market.quote.trusted
            if not agree(price, asset.price) and not (market.off_since and agree(price, market.converted)):
                market.off_since = market.time
            composite = settle(asset, now)
        bucket = asset.seconds.get(time // SECOND) or asset.seconds.setdefault(time // SECOND, [0.0, 0.0])
        bucket[0] += size * composite
        bucket[1] += size


def agree(one: float, other: float) -> bool:
    return one <= RATIO * other and other <= RATIO * one


def mean_if_all_agree(asset: Asset, now: int) -> float:
    """Returns the composite, or 0 if a market disagrees or anything is in doubt."""
    if asset.doubt == "jump":
        return 0.0
    total = weights = 0.0
    anchor, recent = asset.price, now - RECENT
    high = RATIO * anchor
    for market in asset.markets:
        quote = market.quote
        price, age = market.price * quote.trusted, now - market.time
        if (quote.doubt or quote.last_trade <= recent) and age < RECENT:
            return 0.0
        if price <= high and anchor <= RATIO * price:
            weight = market.volume if age < STEP else market.volume * PENALTIES[min(age // STEP, 5)]
            total += weight * price
            weights += weight
            market.off_since = 0
        elif age < RECENT:
            return 0.0
    return total / weights if weights else 0.0


Priced = tuple[Market, float, float]  # A market, its converted price and its weight.


def settle(asset: Asset, now: int) -> float:
    """Applies the whole rule, and returns the composite."""
    markets = [
        (m, m.price * m.quote.trusted, m.volume * PENALTIES[min((now - m.time) // STEP, 5)])
        for m in asset.markets
    ]
    if len(markets) == 1:
        anchor, doubt = markets[0][1], "jump" if in_jump(asset, markets[0]) else ""
    else:
        anchor, disputed = vote(asset.price, markets, now)
        doubt = "disputed" if disputed else ""
    total = weights = doubted = 0.0
    for market, price, weight in markets:
        market.converted = price
        if agree(price, anchor):
            market.off_since = 0
            total += weight * price
            weights += weight
            if market.quote.doubt or market.quote.last_trade <= now - RECENT:
                doubted += weight
            if market.time > asset.last_trade:
                asset.last_trade = market.time
    asset.price = total / weights if total else anchor
    if not doubt:
        asset.trusted = asset.price
    asset.doubt = doubt or ("rate" if 2 * doubted > weights else "")
    return asset.price


def in_jump(asset: Asset, only: Priced) -> bool:
    market, price, _ = only
    if not asset.trusted or agree(price, asset.trusted):
        return False
    if asset.doubt != "jump" or not agree(price, asset.price):
        asset.jumped_at = market.time
    return market.time - asset.jumped_at < CONFIRM_AFTER


def vote(anchor: float, markets: list[Priced], now: int) -> tuple[float, bool]:
    """Returns the anchor after the venues have voted, and whether it is disputed."""
    heaviest: dict[str, Priced] = {}
    for priced in markets:
        market = priced[0]
        if now - market.time < STEP and (
            market.venue not in heaviest or priced[2] > heaviest[market.venue][2]
        ):
            heaviest[market.venue] = priced
    votes = list(heaviest.values())

    def support(price: float) -> tuple[int, float]:
        weights = [weight for _, other, weight in votes if other <= RATIO * price and price <= RATIO * other]
        return len(weights), sum(weights)

    best = support(anchor)
    for market, price, _ in [priced for priced in votes if not agree(priced[1], anchor)]:
        if (found := support(price)) > best and (
            found[0] > 1
            or (market.off_since and market.time - market.off_since >= CONFIRM_AFTER)
            or len({m.venue for m, other, _ in markets if m.off_since and agree(other, price)}) > 1
        ):
            anchor, best = price, found
    if best[0] < len(votes) and (2 * best[0] <= len(votes) or 2 * best[1] <= sum(v[2] for v in votes)):
        return anchor, True
    if best[0] > 1:
        return anchor, False
    recent = [(market.venue, price) for market, price, _ in markets if now - market.time < RECENT]
    agreeing = {venue for venue, price in recent if agree(price, anchor)}
    return anchor, len({venue for venue, _ in recent}) > 1 and len(agreeing) < 2
