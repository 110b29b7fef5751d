"""Equal weights."""

from engine.basics.decimals import ONE
from engine.rules.limits.limit import Weights
from engine.rules.review import Review
from engine.rules.weightings.weighting import WeightingRule


class Equal(WeightingRule, frozen=True, tag="equal"):
    """Gives every selected asset the same weight."""

    def sizes(self, assets: list[str], review: Review) -> Weights:
        return dict.fromkeys(assets, ONE)
