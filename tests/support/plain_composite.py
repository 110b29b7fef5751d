"""The composite price in plain Python, straight from the rules, with no thought for speed."""

import math
import statistics
from collections import Counter, defaultdict

SECOND, MINUTE, HOUR = 10**6, 60 * 10**6, 3600 * 10**6
PENALTIES = [(5, 1), (10, 0.8), (15, 0.6), (20, 0.4), (25, 0.2), (math.inf, 0.001)]


class PlainComposite:
    def __init__(self, currency="USD", quotes=("USD", "USDT", "USDC")):
        self.currency, self.quotes = currency, quotes
        self.prices = {}
        self.left_out = Counter()
        self.history = defaultdict(list)  # By asset: trade time, size, composite after.
        self._ids = set()
        self._trades = defaultdict(list)  # By market: trade time, price, size.

    def apply(self, now, trade):
        time, venue, symbol, price, size, trade_id = trade
        asset, quote = symbol.split("-")
        if quote not in self.quotes or (asset in self.quotes and quote != self.currency):
            return
        if reason := self._reason(now, trade, quote):
            self.left_out[reason] += 1
            return
        if trade_id is not None:
            self._ids.add((venue, symbol, trade_id))
        self._trades[asset, quote, venue].append((min(time, now), price, size))
        self.prices[asset] = self._blend(asset, now)
        self.history[asset].append((min(time, now), size, self.prices[asset]))

    def _reason(self, now, trade, quote):
        if not all(0 < number < math.inf for number in (trade.price, trade.size, trade.time)):
            return "bad"
        if trade.time > now + 5 * SECOND:
            return "future"
        if trade.time < now - 60 * SECOND:
            return "late"
        if (trade.venue, trade.symbol, trade.id) in self._ids:
            return "duplicate"
        return "no_rate" if quote != self.currency and quote not in self.prices else None

    def _blend(self, asset, now):
        markets = []
        for (base, quote, _), trades in self._trades.items():
            if base == asset:
                last_time, last_price, _ = max(reversed(trades), key=lambda trade: trade[0])
                price = last_price * (1 if quote == self.currency else self.prices[quote])
                volume = sum(size for time, _, size in trades if time // HOUR > now // HOUR - 24)
                minutes = (now - last_time) / MINUTE
                penalty = next(penalty for limit, penalty in PENALTIES if minutes < limit)
                markets.append((price, volume * penalty, minutes))
        if len(markets) > 2:
            reference = self.prices[asset]
            recent = [price for price, _, minutes in markets if minutes < 25]
            if sum(_outlier(price, reference) for price in recent) > len(recent) / 2:
                reference = statistics.median_low(recent)
            markets = [market for market in markets if not _outlier(market[0], reference)]
        return sum(price * weight for price, weight, _ in markets) / sum(weight for _, weight, _ in markets)

    def vwap(self, asset, start, end):
        inside = [(size, price) for time, size, price in self.history[asset] if start <= time < end]
        return (
            sum(size * price for size, price in inside) / sum(size for size, _ in inside) if inside else None
        )


def _outlier(price, reference):
    return price > 1.05 * reference or 1.05 * price < reference
