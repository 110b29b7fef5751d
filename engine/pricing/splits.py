"""Splits as the composites see them.

Composites change units at the moment of a split, and an index at the open of its ex-date. In between, the
index converts the composites, so its level is right whichever comes first.
"""

import datetime as dt
from collections.abc import Iterable
from decimal import Decimal

from msgspec import Struct

from engine.basics.decimals import CONTEXT, ONE


class Split(Struct):
    key: str  # The key of its event.
    asset: str
    date: dt.date
    moment: int
    factor: Decimal
    done: bool = False


def conversions(splits: Iterable[Split], day: dt.date, time: int) -> dict[str, Decimal]:
    """Returns the factors that turn the composites of `time` into prices of the units held on `day`."""
    factors: dict[str, Decimal] = {}
    for split in splits:
        in_prices, in_index = split.done and split.moment < time, split.date <= day
        if in_prices != in_index:
            convert = CONTEXT.multiply if in_prices else CONTEXT.divide
            factors[split.asset] = convert(factors.get(split.asset, ONE), split.factor)
    return factors
