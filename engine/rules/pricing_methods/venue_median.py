"""The median of the venues' last prices, in the style of Vinter's real-time rates."""

import statistics
from collections.abc import Mapping

from engine.basics.times import Duration, span
from engine.pricing.settings import LivePrice, PriceSource, Pricing, check_window
from engine.rules.pricing_methods.composite_check import checked_price


class VenueMedian(Pricing, frozen=True, kw_only=True, tag="venue-median"):
    """Prices each asset at the median of the venues' last prices.

    Only venues that have traded `within` this time count. With an even number of them, the price is midway
    between the middle two.
    """

    within: Duration = "60s"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_window(self.within)

    def prices(self, source: PriceSource, now: int) -> Mapping[str, LivePrice]:
        prices, since = {}, now - span(self.within)
        for asset in source.composites:
            recent = [price for time, price in source.last_trades(asset).values() if time >= since]
            prices[asset] = checked_price(self, source, asset, statistics.median(recent) if recent else None)
        return prices

    def describe(self) -> str:
        return f"median of the last prices of the venues that traded within {self.within}"
