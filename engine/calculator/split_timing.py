"""Detects a split with a wrong time or wrong terms, which shows as a leap in the adjusted price."""

import math

from engine.basics.times import DAY
from engine.data.doubts import Doubt
from engine.index import Index
from engine.pricing.splits import Split

_LEAST_LEAP, _MOST_LEAP = 1.1, 1.5


def splits_near(splits: list[Split], index: Index, time: int) -> dict[str, Split]:
    """Returns the unconfirmed splits within a day of this time, by asset."""
    near = (split for split in splits if abs(time - split.moment) <= DAY)
    return {
        split.asset: split
        for split in near
        if not index.layers.basket.market.confirmed(split.asset, split.date)
    }


def doubt_of(split: Split, ratio: float) -> Doubt | None:
    """Doubts a price whose move by `ratio` is nearer to the split's factor than to 1."""
    factor = float(split.factor)
    limit = min(max(math.sqrt(max(factor, 1 / factor)), _LEAST_LEAP), _MOST_LEAP)
    if 1 / limit <= ratio <= limit:
        return None
    reason = f"The price of {split.asset} leaps by a factor of {ratio:.3g} around its split of {split.date}."
    return Doubt(
        "suspect",
        split.asset,
        f"{reason} Check the split's terms and its time. If they are right, add an event of kind confirm.",
    )
