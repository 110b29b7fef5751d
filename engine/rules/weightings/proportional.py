"""Weights in proportion to any measure."""

from engine.rules.limits.limit import Weights
from engine.rules.measures import Measure
from engine.rules.review import Review
from engine.rules.rule import DataNeeds
from engine.rules.weightings.weighting import WeightingRule


class Proportional(WeightingRule, frozen=True, kw_only=True, tag="proportional"):
    """Weights assets in proportion to the measure `by`, which need not be the one that selected them."""

    by: Measure

    def needs(self) -> DataNeeds:
        return self.by.needs()

    def sizes(self, assets: list[str], review: Review) -> Weights:
        values = self.by.values(assets, review)
        for asset, value in values.items():
            if value:
                review.remark(asset, f"weighted by a {self.by.name} of {self.by.shown(value)}")
            else:
                review.reasons[asset] = f"its {self.by.name} is zero"
        return {asset: value for asset, value in values.items() if value}
