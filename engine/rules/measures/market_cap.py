"""Market cap."""

from decimal import Decimal

from engine.rules.measures.measure import MeasureRule
from engine.rules.review import NO_MARKET_CAP, Review
from engine.rules.rule import DataNeeds


class CurrentMarketCap(MeasureRule, frozen=True, tag="market-cap"):
    """The asset's market cap on the day whose data the review reads."""

    @property
    def name(self) -> str:
        return "market cap"

    def needs(self) -> DataNeeds:
        return DataNeeds(market_caps=True)

    def of(self, asset: str, review: Review) -> Decimal | str:
        return review.market_cap(asset) or NO_MARKET_CAP
