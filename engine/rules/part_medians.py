"""Weighted means of the medians of a window's parts. Both closes and live prices use them."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Literal

from msgspec import Meta

if TYPE_CHECKING:
    from engine.pricing.tape import Tape

EmptyParts = Literal["skip", "previous"]
HalfLife = Annotated[float, Meta(ge=0.1, le=3600)]


def weighted_parts(tape: "Tape", parts: int, half_life: float | None, empty: EmptyParts) -> float | None:
    """Returns the weighted mean of the parts' medians, or None if there are no trades.

    Part number `i` weighs in proportion to `i`. With a `half_life`, each part instead weighs half as much as
    the one that many parts later.
    """
    medians = tape.part_medians(parts, midway=False)
    if not medians:
        return None
    newest = parts - 1 if empty == "previous" else max(medians)
    if empty == "previous":
        for part in range(min(medians) + 1, parts):
            medians.setdefault(part, medians[part - 1])
    return weighted_mean(
        medians, {n: 2 ** ((n - newest) / half_life) if half_life else n + 1 for n in medians}
    )


def weighted_mean(prices: Mapping[int, float], weights: Mapping[int, float]) -> float:
    return math.fsum(prices[part] * weights[part] for part in prices) / math.fsum(
        map(weights.__getitem__, prices)
    )
