"""Market-cap weights."""

from engine.rules.limits.limit import Weights
from engine.rules.review import Review
from engine.rules.rule import DataNeeds
from engine.rules.weightings.weighting import WeightingRule


class MarketCap(WeightingRule, frozen=True, tag="market-cap"):
    """Weights assets in proportion to their market cap."""

    def needs(self) -> DataNeeds:
        return DataNeeds(market_caps=True)

    def sizes(self, assets: list[str], review: Review) -> Weights:
        return {asset: review.market_cap(asset) for asset in review.with_market_cap(assets)}
