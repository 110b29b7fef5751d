"""Mean market cap."""

from decimal import Decimal

from engine.basics.decimals import mean
from engine.rules.measures.measure import WindowMeasure
from engine.rules.review import NO_MARKET_CAP, Review
from engine.rules.rule import DataNeeds


class MeanMarketCap(WindowMeasure, frozen=True, tag="mean-market-cap"):
    """The asset's mean market cap in the last `days` calendar days.

    Days without a market cap are left out, but the last day must have one.
    """

    @property
    def name(self) -> str:
        return f"{self.days}-day mean market cap"

    def needs(self) -> DataNeeds:
        return DataNeeds(market_caps=True, days=self.days)

    def of(self, asset: str, review: Review) -> Decimal | str:
        return mean_market_cap(asset, self.days, review) if review.market_cap(asset) else NO_MARKET_CAP


def mean_market_cap(asset: str, days: int, review: Review) -> Decimal:
    return mean([cap for cap in review.market_caps(asset, days) if cap])
