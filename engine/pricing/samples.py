"""The live prices at the boundaries of a close's window, added up for a time-weighted average."""

from collections.abc import Mapping

import numpy as np
from msgspec import Struct, field

from engine.pricing.compiled import Array
from engine.pricing.price_doubts import OLD_PRICE, SOUND
from engine.pricing.settings import LivePrice
from engine.pricing.window_rows import SUMS


class Samples(Struct):
    """For each asset and state of doubt: the sum of its prices, and their number."""

    last: int = 0
    sums: dict[str, dict[int, tuple[float, int]]] = field(default_factory=dict)

    def add(self, prices: Mapping[str, LivePrice], now: int, fresh_since: int) -> None:
        if now <= self.last:  # Another index with the same window has been here.
            return
        self.last = now
        for asset, price in prices.items():
            doubt = price.doubt or (OLD_PRICE if price.last_trade < fresh_since else SOUND)
            total, count = self.sums.setdefault(asset, {}).get(doubt, (0.0, 0))
            self.sums[asset][doubt] = total + float(price.price), count + 1

    def rescale(self, asset: str, factor: float) -> None:
        for doubt, (total, count) in self.sums.get(asset, {}).items():
            self.sums[asset][doubt] = total / factor, count

    def arrays(self) -> dict[str, Array]:
        """Returns the samples in the form of a window's sums, as if each were a trade of size one."""
        arrays = {asset: np.zeros(SUMS) for asset in self.sums}
        for asset, states in self.sums.items():
            arrays[asset][list(states)] = list(states.values())
        return arrays
