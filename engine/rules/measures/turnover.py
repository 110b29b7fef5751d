"""Turnover in a period."""

from decimal import Decimal

from engine.basics.decimals import ZERO
from engine.rules.measures.measure import NO_VOLUME, WindowMeasure
from engine.rules.review import NO_MARKET_CAP, Review
from engine.rules.rule import DataNeeds


class Turnover(WindowMeasure, frozen=True, tag="turnover"):
    """The asset's total volume in the last `days` calendar days, as a fraction of its latest market cap."""

    @property
    def name(self) -> str:
        return f"{self.days}-day turnover"

    def needs(self) -> DataNeeds:
        return DataNeeds(market_caps=True, volumes=True, days=self.days)

    def shown(self, value: Decimal) -> str:
        return f"{value:,.2%}"

    def of(self, asset: str, review: Review) -> Decimal | str:
        if not (cap := review.market_cap(asset)):
            return NO_MARKET_CAP
        volumes = review.volumes(asset, self.days)
        return sum(volumes, ZERO) / cap if volumes else NO_VOLUME
