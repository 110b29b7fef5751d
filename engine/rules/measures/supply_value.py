"""The value of a stated supply."""

from decimal import Decimal

from engine.rules.measures.measure import MeasureRule
from engine.rules.review import Review
from engine.rules.rule import DataNeeds


class SupplyValue(MeasureRule, frozen=True, tag="supply-value"):
    """The asset's price times the supply that the daily data states, whatever its market cap column says.

    This lets one index rank by market cap, and weight by a free-float or a future supply.
    """

    @property
    def name(self) -> str:
        return "value of the stated supply"

    def needs(self) -> DataNeeds:
        return DataNeeds(market_caps=True)

    def of(self, asset: str, review: Review) -> Decimal | str:
        market, day = review.market, review.day
        supply, quote = market.stated_supply(asset, day), market.quote(asset, day)
        if not supply or not supply[1] or not quote:
            return "no stated supply"
        (stated, units), priced = supply, quote.date
        units *= market.splits(asset, stated, priced) / market.splits(asset, priced, stated)
        return market.convert(units * quote.price, quote.currency, market.currency, day)
