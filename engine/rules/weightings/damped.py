"""Damped market-cap weights."""

from decimal import Decimal
from typing import Annotated

from msgspec import Meta

from engine.basics.decimals import ZERO, shares
from engine.basics.fields import Days, check_fraction, check_positive
from engine.rules.limits.limit import Weights
from engine.rules.measures.mean_market_cap import mean_market_cap
from engine.rules.review import Review
from engine.rules.rule import DataNeeds
from engine.rules.weightings.weighting import WeightingRule


class Damped(WeightingRule, frozen=True, kw_only=True, tag="damped"):
    """Weights assets by their mean market cap of the last `days`, flattened if the largest dominate.

    If the `largest` few together weigh more than `threshold`, each weight is raised to the power 1 / (1 +
    `slope` * excess), and the weights are scaled to sum to one again.
    """

    days: Days = 10
    largest: Annotated[int, Meta(ge=1)] = 2
    threshold: Decimal = Decimal("0.5")
    slope: Decimal = Decimal(2)

    def __post_init__(self) -> None:
        check_fraction("threshold", self.threshold, or_zero=True)
        check_positive("slope", self.slope, or_zero=True)

    def needs(self) -> DataNeeds:
        return DataNeeds(market_caps=True, days=self.days)

    def sizes(self, assets: list[str], review: Review) -> Weights:
        sized = review.with_market_cap(assets)
        interim = shares({asset: mean_market_cap(asset, self.days, review) for asset in sized})
        concentration = sum(sorted(interim.values(), reverse=True)[: self.largest], ZERO)
        factor = 1 + self.slope * max(ZERO, concentration - self.threshold)
        return {asset: weight ** (1 / factor) for asset, weight in interim.items()}
