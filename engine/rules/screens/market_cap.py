"""The screen for a minimum size."""

from engine.rules.review import NO_MARKET_CAP, Review
from engine.rules.rule import DataNeeds
from engine.rules.screens.minimum import MinimumFilter
from engine.rules.screens.screen import Failures


class MinimumMarketCap(MinimumFilter, frozen=True, kw_only=True, tag="market-cap"):
    """Keeps the assets whose market cap is at least `minimum`, in the index currency.

    `component_minimum` is a lower minimum for current components.
    """

    def needs(self) -> DataNeeds:
        return DataNeeds(market_caps=True)

    def failures(self, assets: list[str], review: Review) -> Failures:
        for asset in assets:
            if (cap := review.market_cap(asset)) < (minimum := self.minimum_for(asset, review)):
                yield asset, f"market cap {cap:,.0f} is below {minimum:,f}" if cap else NO_MARKET_CAP
