"""Exponentially smoothed market cap."""

from decimal import Decimal
from functools import cache
from itertools import compress
from math import ceil
from operator import mul

from engine.basics.decimals import ONE, ZERO, in_decimal_context, plain
from engine.basics.fields import check_positive
from engine.rules.measures.measure import MeasureRule
from engine.rules.review import NO_MARKET_CAP, Review
from engine.rules.rule import DataNeeds

# All older days together would weigh a billionth. Without a cut-off, the result would depend on where the
# data begins.
_HALF_LIVES = 30
_LONGEST = 120


class SmoothedMarketCap(MeasureRule, frozen=True, tag="smoothed-market-cap"):
    """The asset's exponentially smoothed market cap.

    That is a mean of its past market caps, in which each day counts half as much as the day `half_life` days
    later.
    """

    half_life: Decimal

    def __post_init__(self) -> None:
        check_positive("half_life", self.half_life)
        if self.half_life > _LONGEST:
            raise ValueError(f"half_life is in days, and can be at most {_LONGEST}")

    @property
    def name(self) -> str:
        return f"smoothed market cap (half-life {plain(self.half_life)} days)"

    def needs(self) -> DataNeeds:
        return DataNeeds(market_caps=True, days=len(_decay(self.half_life)))

    def of(self, asset: str, review: Review) -> Decimal | str:
        if not review.market_cap(asset):
            return NO_MARKET_CAP
        decay = _decay(self.half_life)
        caps = review.market_caps(asset, len(decay))
        factors = list(compress(decay, caps))  # Days without a market cap do not count.
        return sum(map(mul, factors, filter(None, caps)), ZERO) / sum(factors)


@cache
@in_decimal_context
def _decay(half_life: Decimal) -> list[Decimal]:
    """Returns the weight of each day, newest first."""
    step, factors = Decimal(2) ** (-1 / half_life), [ONE]
    for _ in range(ceil(_HALF_LIVES * half_life) - 1):
        factors.append(factors[-1] * step)
    return factors
