"""Makes up the trades of one simulated market. Each follows from the seed, so it is the same whoever asks.

Trade n falls at a random moment of the n-th slot of time since the epoch. So the socket, the REST API and
a second simulator all agree, and no history is kept. Only a `PriceShock` is known to one simulator alone.
"""

import random
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from engine.basics.times import HOUR, MILLISECOND, MINUTE, SECOND
from feeds.simulated import market

_BLOCK = 64
_TRADE_VALUE = 2_000  # The worth of an average trade, in USD.
_OFF_PRICE_FOR, _OFF_PRICE_PERIOD, _OFF_PRICE_FACTOR = 45 * SECOND, 10 * MINUTE, 1.08


class Fill(NamedTuple):
    number: int
    time: int
    price: float
    size: float
    buy: bool


class HourlyCandle(NamedTuple):
    start: int
    open: float
    high: float
    low: float
    close: float
    volume: float


class PriceShock(NamedTuple):
    """Multiplies the prices of `assets` by a factor, which runs straight from each of `times` to the next."""

    assets: Collection[str]
    times: Sequence[int]
    factors: Sequence[float]


class Tape:
    """Works out any trade or hourly candle of one market on one venue."""

    def __init__(self, seed: int, venue: str, symbol: str, *, pace: float = 1, off_price: float = 0) -> None:
        """`pace` multiplies the rate of trades. `off_price` is as in `server.Faults`."""
        self._seed, self._venue, self._name = seed, venue, f"{seed} {venue} {symbol}"
        self._base, _, self._quote = symbol.rpartition("-")
        self._off_price = off_price
        seconds = random.Random(self._name).uniform(1, 3) * (0.6 if self._base in ("BTC", "ETH") else 2.5)
        self._slot = max(1, round(seconds * 1000 / pace)) * MILLISECOND
        self._blocks: dict[int, list[Fill]] = {}
        self._shocks: list[PriceShock] = []

    def add_shock(self, shock: PriceShock) -> None:
        if self._base in shock.assets or self._quote in shock.assets:
            self._shocks.append(shock)
            self._blocks.clear()  # They hold trades that are still to come.

    def fill(self, number: int) -> Fill:
        block, row = divmod(number, _BLOCK)
        if block not in self._blocks:
            if len(self._blocks) >= 8:
                del self._blocks[next(iter(self._blocks))]
            self._blocks[block] = self._block(block)
        return self._blocks[block][row]

    def first_from(self, time: int) -> int:
        """Returns the number of the first trade at or after `time`."""
        number = time // self._slot
        return number + (self.fill(number).time < time)

    def hours(self, start: int, end: int) -> list[HourlyCandle]:
        """Returns hourly candles, oldest first. A volume is the trades' expected sum, not their exact one."""
        starts = np.arange(-(-start // HOUR) * HOUR, end, HOUR)
        edges = np.append(starts, end)
        prices, dollars = self._prices(edges)
        volumes = np.diff(edges) / self._slot * _TRADE_VALUE / dollars[1:]
        rows = zip(starts.tolist(), prices[:-1].tolist(), prices[1:].tolist(), volumes.tolist(), strict=True)
        return [
            HourlyCandle(at, a, max(a, b) * 1.001, min(a, b) * 0.999, b, volume) for at, a, b, volume in rows
        ]

    def _prices(self, times: market.Times) -> tuple[market.Prices, market.Prices]:
        dollars = market.price(self._seed, self._base, times)
        prices = dollars / market.price(self._seed, self._quote, times)
        for shock in self._shocks:
            factors = np.interp(times, shock.times, shock.factors, left=1, right=1)
            prices *= factors ** ((self._base in shock.assets) - (self._quote in shock.assets))
        return prices, dollars

    def _block(self, block: int) -> list[Fill]:
        draw = random.Random(f"{self._name} {block}")
        numbers = range(block * _BLOCK, (block + 1) * _BLOCK)
        times = [n * self._slot + draw.randrange(self._slot // MILLISECOND) * MILLISECOND for n in numbers]
        prices, dollars = self._prices(np.array(times))
        fills = []
        for number, time, price, worth in zip(numbers, times, prices.tolist(), dollars.tolist(), strict=True):
            buy = draw.random() < 0.5
            price *= (1 + draw.random() * (1e-4 if buy else -1e-4)) * self._off_price_factor(time)
            size = (0.01 + draw.expovariate(1)) * _TRADE_VALUE / worth
            fills.append(Fill(number, time, float(f"{price:.7g}"), float(f"{size:.4g}"), buy))
        return fills

    def _off_price_factor(self, time: int) -> float:
        period, within = divmod(time, _OFF_PRICE_PERIOD)
        if not self._off_price or within >= _OFF_PRICE_FOR:
            return 1
        # One draw for the venue, so that its markets go wrong together.
        return (
            _OFF_PRICE_FACTOR
            if random.Random(f"{self._seed} {self._venue} {period}").random() < self._off_price
            else 1
        )
