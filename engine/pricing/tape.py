"""The raw trades of a window, for the methods that take medians of them."""

import math
from collections.abc import Collection

import numpy as np
from msgspec import Struct, field

from engine.pricing.compiled import Array

PRINT = np.dtype([("time", "<i8"), ("price", "<f8"), ("size", "<f8")])


class Tape(Struct):
    """One asset's raw trades over `[start, end)` by venue, as `PRINT` records. Recording began at `since`."""

    asset: str
    start: int
    end: int
    since: int
    venues: dict[str, bytearray] = field(default_factory=dict)
    # Trades by market, in its quote currency. These are the late ones, or all if a rate could be late too.
    unconverted: dict[str, bytearray] = field(default_factory=dict)
    # Copies of the trades that the composite left out, or followed in a jump.
    doubted: bytearray = field(default_factory=bytearray)

    def without_doubted(self) -> "Tape":
        doubted, sound = np.frombuffer(bytes(self.doubted), PRINT), {}
        for venue in self.venues:
            prints = self._prints([venue])
            kept = prints[
                ~(np.isin(prints["time"], doubted["time"]) & np.isin(prints["size"], doubted["size"]))
            ]
            if len(kept):
                sound[venue] = bytearray(kept.tobytes())
        return Tape(self.asset, self.start, self.end, self.since, sound)

    def vwap(self) -> float | None:
        prints = self._prints(sorted(self.venues))
        turnover = math.fsum((prints["price"] * prints["size"]).tolist())
        return turnover / math.fsum(prints["size"].tolist()) if turnover else None

    def size(self) -> float:
        return math.fsum(self._prints(list(self.venues))["size"].tolist())

    def first_time(self) -> int:
        return int(self._prints(list(self.venues))["time"].min(initial=self.end))

    def venue_medians(self) -> dict[str, float]:
        return {venue: weighted_median(self._prints([venue])) for venue in sorted(self.venues)}

    def part_medians(
        self, parts: int, without: Collection[str] = (), *, midway: bool = True
    ) -> dict[int, float]:
        """Returns the volume-weighted median of each equal part that has trades, by its number from 0."""
        prints = self._prints(sorted(self.venues.keys() - set(without)))
        part = (prints["time"] - self.start) * parts // (self.end - self.start)
        return {
            number: weighted_median(prints[part == number], midway=midway)
            for number in np.unique(part).tolist()
        }

    def _prints(self, venues: list[str]) -> Array:
        return np.frombuffer(b"".join(self.venues[venue] for venue in venues), PRINT)


def weighted_median(prints: Array, *, midway: bool = True) -> float:
    """Returns the price with half of the volume on either side.

    If two prices qualify, it returns their mean with `midway`, and otherwise the lower.
    """
    order = np.argsort(prints["price"], kind="stable")
    prices, below = prints["price"][order], prints["size"][order].cumsum()
    half, slack = below[-1] / 2, below[-1] * 1e-13  # Decimal sizes that tie need not tie as floats.
    low, high = np.searchsorted(below, [half - slack, half + slack])
    return float(prices[low] + prices[high if midway else low]) / 2
