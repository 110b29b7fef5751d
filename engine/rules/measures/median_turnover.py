"""Annualised median turnover."""

from decimal import Decimal
from statistics import median
from typing import Annotated

from msgspec import Meta

from engine.rules.measures.measure import NO_VOLUME, WindowMeasure
from engine.rules.review import NO_MARKET_CAP, Review
from engine.rules.rule import DataNeeds


class MedianTurnover(WindowMeasure, frozen=True, tag="median-turnover"):
    """The asset's annualised median turnover in the last `days` calendar days.

    That is the median of each day's volume divided by that day's market cap, times `days_a_year`.
    """

    days_a_year: Annotated[int, Meta(ge=1, le=366)] = 365

    @property
    def name(self) -> str:
        return f"{self.days}-day median turnover a year"

    def needs(self) -> DataNeeds:
        return DataNeeds(market_caps=True, volumes=True, days=self.days)

    def shown(self, value: Decimal) -> str:
        return f"{value:,.2%}"

    def of(self, asset: str, review: Review) -> Decimal | str:
        if not review.market_cap(asset):
            return NO_MARKET_CAP
        days = zip(review.last_days(self.days), review.market_caps(asset, self.days), strict=True)
        ratios = [
            self.days_a_year * volume / cap
            for day, cap in days
            if cap
            for volume in review.market.volumes(asset, day, day)
        ]
        return median(ratios) if ratios else NO_VOLUME
