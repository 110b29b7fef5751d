"""The median fixing, in the style of the BRR and BBR reference rates."""

import math
import statistics

import numpy as np
from msgspec import Struct, field

from engine.pricing.compiled import Array

PRINT = np.dtype([("time", "<i8"), ("price", "<f8"), ("size", "<f8")])


class Tape(Struct):
    """One asset's raw trades over `[start, end)` by venue, as `PRINT` records, taken down from `since`."""

    asset: str
    start: int
    end: int
    since: int
    venues: dict[str, bytearray] = field(default_factory=dict)


def median_fixing(tape: Tape, parts: int, tolerance: float) -> tuple[float | None, list[str]]:
    """The mean of the parts' volume-weighted medians, and the venues dropped for being too far off."""
    venues = {venue: np.frombuffer(bytes(prints), PRINT) for venue, prints in sorted(tape.venues.items())}
    medians = {venue: weighted_median(prints) for venue, prints in venues.items()}
    dropped = []
    for venue, median in medians.items():
        others = [other for name, other in medians.items() if name != venue]
        if others and abs(median - statistics.median(others)) > tolerance * statistics.median(others):
            dropped.append(venue)
    kept = [prints for venue, prints in venues.items() if venue not in dropped]
    if not kept:
        return None, dropped
    prints = np.concatenate(kept)
    part = (prints["time"] - tape.start) * parts // (tape.end - tape.start)
    fixings = [weighted_median(prints[part == number]) for number in np.unique(part)]
    return math.fsum(fixings) / len(fixings), dropped


def weighted_median(prints: Array) -> float:
    """The price with half of the volume on either side; midway between two if the halves meet exactly."""
    order = np.argsort(prints["price"], kind="stable")
    prices, below = prints["price"][order], prints["size"][order].cumsum()
    half, slack = below[-1] / 2, below[-1] * 1e-13  # Decimal sizes that tie need not tie as floats.
    low, high = np.searchsorted(below, [half - slack, half + slack])
    return float(prices[low] + prices[high]) / 2
