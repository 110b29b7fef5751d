"""Square-root weights."""

from engine.rules.limits.limit import Weights
from engine.rules.measures import Measure
from engine.rules.measures.market_cap import CurrentMarketCap
from engine.rules.review import Review
from engine.rules.weightings.proportional import Proportional


class SquareRoot(Proportional, frozen=True, kw_only=True, tag="square-root"):
    """Weights assets in proportion to the square root of the measure `by`: market cap, unless given."""

    by: Measure = CurrentMarketCap()

    def sizes(self, assets: list[str], review: Review) -> Weights:
        return {asset: size.sqrt() for asset, size in super().sizes(assets, review).items()}
