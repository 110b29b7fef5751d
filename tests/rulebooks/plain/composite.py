"""Composite prices from trades, and the values and closes of a basket of fixed units.

Times are whole milliseconds since 1970.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

SECOND, MINUTE, HOUR = 1000, 60_000, 3_600_000
PENALTIES = (1, 0.8, 0.6, 0.4, 0.2, 0.001)
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def milliseconds(moment):
    return (moment - EPOCH) // timedelta(milliseconds=1)


def agree(one, other):
    return one <= 1.05 * other and other <= 1.05 * one


@dataclass
class Market:
    venue: str
    quote: str
    last_price: float = 0
    last_time: int = 0
    off_since: int | None = None
    volumes: Counter = field(default_factory=Counter)
    volume: float = 0
    volume_hour: int | None = None
    price: float = 0
    weight: float = 0

    def weigh(self, now, rate):
        if self.volume_hour != now // HOUR:
            self.volume_hour = now // HOUR
            self.volume = sum(self.volumes[self.volume_hour - n] for n in range(24))
        self.price = self.last_price * rate
        self.weight = self.volume * PENALTIES[min(5, (now - self.last_time) // (5 * MINUTE))]


def moved_anchor(anchor, markets, now):
    """Returns the confirmed vote with the most support, if it has more than the anchor has."""
    active = sorted((m for m in markets if now - m.last_time < 5 * MINUTE), key=lambda m: m.weight)
    votes = {market.venue: market for market in active}.values()

    def support(price):
        agreeing = [vote.weight for vote in votes if agree(vote.price, price)]
        return len(agreeing), sum(agreeing)

    def confirmed(vote):
        off_venues = {m.venue for m in markets if m.off_since is not None and agree(m.price, vote.price)}
        persists = vote.off_since is not None and vote.last_time >= vote.off_since + MINUTE
        return support(vote.price)[0] > 1 or len(off_venues) > 1 or persists

    rivals = [vote.price for vote in votes if not agree(vote.price, anchor) and confirmed(vote)]
    return max([anchor, *rivals], key=support)


def composites(trades, quotes):
    """Yields the log time, trade time, asset and size of each trade that counts, and the composite after it.

    It assumes that no quote currency is ever disputed or in a jump.
    """
    prices, markets, seen = {"USD": 1.0}, defaultdict(dict), set()
    for row in sorted(
        trades, key=lambda row: (row.get("received") or row["time"], row["venue"], row["symbol"])
    ):
        asset, quote = row["symbol"].split("-")
        price, size = float(row["price"]), float(row["size"])
        stamp = milliseconds(datetime.fromisoformat(row["time"]))
        now = milliseconds(datetime.fromisoformat(row.get("received") or row["time"]))
        identity = (row["venue"], row["symbol"], row.get("id"))
        if quote not in quotes or quote not in prices or (asset in quotes and quote != "USD"):
            continue
        if price <= 0 or size <= 0 or identity in seen or not -MINUTE <= stamp - now <= 5 * SECOND:
            continue
        if row.get("id"):
            seen.add(identity)
        traded = min(stamp, now)
        market = markets[asset].setdefault((row["venue"], quote), Market(row["venue"], quote))
        market.volumes[traded // HOUR] += size
        market.volume += size
        if traded >= market.last_time:
            market.last_price, market.last_time = price, traded
        every = markets[asset].values()
        for each in every:
            each.weigh(now, prices[each.quote])
        anchor = prices[asset] if len(every) > 1 else market.price
        if market.off_since is None and not agree(market.price, anchor):
            market.off_since = traded
        if not all(agree(each.price, anchor) for each in every):
            anchor = moved_anchor(anchor, every, now)
        counted = [each for each in every if agree(each.price, anchor)]
        for each in counted:
            each.off_since = None
        total = sum(each.weight for each in counted)
        prices[asset] = sum(each.price * each.weight for each in counted) / total if total else anchor
        yield now, traded, asset, size, prices[asset]


def values(steps, units):
    """Returns the level at each 15 s boundary, from when all components have a price to the last trade."""
    prices, levels = {}, {}
    boundary = steps[0][0] // (15 * SECOND) * 15 * SECOND
    end = (steps[-1][0] + 15 * SECOND, None, None, None, None)
    for now, _, asset, _, price in [*steps, end]:
        while boundary <= now:
            if prices.keys() >= units.keys():
                levels[EPOCH + timedelta(milliseconds=boundary)] = sum(units[a] * prices[a] for a in units)
            boundary += 15 * SECOND
        prices[asset] = price
    return levels


def close(steps, units, day):
    """Returns the level on the volume-weighted composites from 15:00 to 16:00 in Frankfurt."""
    end = milliseconds(datetime.combine(day, time(16), ZoneInfo("Europe/Berlin")))
    amounts, sizes = Counter(), Counter()
    for now, traded, asset, size, price in steps:
        if end - HOUR <= traded < end and now < end + 2 * SECOND:
            amounts[asset] += size * price
            sizes[asset] += size
    return sum(units[asset] * amounts[asset] / sizes[asset] for asset in units)
