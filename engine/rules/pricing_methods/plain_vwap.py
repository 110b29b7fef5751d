"""A live price that is the rolling VWAP of the raw trades, in the style of CoinDesk's settlement rate."""

from collections.abc import Mapping

from engine.basics.times import Duration, span
from engine.pricing.settings import LivePrice, PriceSource, Pricing, check_window
from engine.rules.pricing_methods.composite_check import checked_price, checked_rate


class PlainVwap(Pricing, frozen=True, kw_only=True, tag="plain-vwap"):
    """Prices each asset at the volume-weighted average price of its trades in the last `window`.

    Each trade counts at its own price, and outliers are not left out.
    """

    window: Duration = "1h"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_window(self.window)

    @property
    def keeps_sums(self) -> int:
        return span(self.window)

    def prices(self, source: PriceSource, now: int) -> Mapping[str, LivePrice]:
        sums, prices = source.raw_sums(now), {}
        for asset in source.composites:
            if asset in sums:
                turnover, size, sound_turnover, sound_size = sums[asset]
                sound = sound_turnover / sound_size if sound_size else None
                prices[asset] = checked_rate(
                    source, asset, now, rate=turnover / size, without_doubted=sound, size=size
                )
            else:
                prices[asset] = checked_price(self, source, asset, None)
        return prices

    def describe(self) -> str:
        return f"VWAP of the trades of the last {self.window}"
