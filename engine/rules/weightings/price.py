"""Price weighting."""

from typing import ClassVar

from engine.rules.limits.limit import Weights
from engine.rules.review import Review
from engine.rules.schedule import Schedule
from engine.rules.weightings.weighting import BasketTerms, WeightingRule


class PriceWeighted(WeightingRule, frozen=True, tag="price"):
    """Weights assets by price, like the Dow Jones Industrial Average.

    The index holds one unit of each asset at all times, and the divisor absorbs every event and change.
    """

    one_unit_each: ClassVar[bool] = True

    def check(self, schedule: Schedule | None) -> None:
        if self.limits:
            raise ValueError("price weighting holds one unit of each asset, so it takes no limits")

    def check_basket(self, terms: BasketTerms) -> None:
        stated = {
            "formula": terms.formula != "units",
            "base.weights": terms.has_base_weights,
            "rounding.units": terms.rounds_units,
            'returns.reinvest = "close"': terms.reinvest == "close",
        }
        for key in filter(stated.__getitem__, stated):
            raise ValueError(f"{key} cannot be used with price weighting, which holds one unit of each asset")
        if terms.universe.list and not terms.schedule and (terms.has_screens or terms.universe.otherwise):
            raise ValueError(
                "screens need a [schedule]; without one, price weighting follows its list as it is"
            )

    def sizes(self, assets: list[str], review: Review) -> Weights:
        return {asset: price for asset in assets if (price := review.market.price(asset, review.day))}
