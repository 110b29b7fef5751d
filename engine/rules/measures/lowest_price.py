"""The lowest recent price."""

from decimal import Decimal

from engine.basics.decimals import plain, rounded
from engine.rules.measures.measure import WindowMeasure
from engine.rules.review import Review
from engine.rules.rule import DataNeeds


class LowestPrice(WindowMeasure, frozen=True, tag="lowest-price"):
    """The asset's lowest closing price in the last `days` calendar days, not adjusted for splits.

    A day without a price counts with the last known one.
    """

    @property
    def name(self) -> str:
        return f"{self.days}-day lowest price"

    def needs(self) -> DataNeeds:
        return DataNeeds(days=self.days)

    def shown(self, value: Decimal) -> str:
        return plain(rounded(value, 12))

    def of(self, asset: str, review: Review) -> Decimal | str:
        prices = (review.market.price(asset, day) for day in review.last_days(self.days))
        return min(filter(None, prices), default="no price data")
