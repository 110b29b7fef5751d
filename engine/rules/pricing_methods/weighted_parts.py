"""A live price from weighted parts, in the style of Kaiko's and CoinDesk's spot rates."""

from collections.abc import Mapping
from typing import Annotated

from msgspec import Meta

from engine.basics.times import HOUR, Duration, span
from engine.pricing.settings import LivePrice, PriceSource, Pricing
from engine.rules.part_medians import EmptyParts, HalfLife, weighted_parts
from engine.rules.pricing_methods.composite_check import checked_price, checked_rate


class WeightedParts(Pricing, frozen=True, kw_only=True, tag="weighted-parts"):
    """Prices each asset at a weighted mean of the volume-weighted medians of the last `window`'s `parts`.

    Later parts count more: in proportion to their number or, with `half_life`, twice as much as the part that
    many parts earlier. A part without trades is skipped, or with `empty = "previous"` repeats the one before.
    """

    window: Duration = "30s"
    parts: Annotated[int, Meta(ge=1, le=120)] = 10
    half_life: HalfLife | None = None
    empty: EmptyParts = "skip"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < span(self.window) <= HOUR:
            raise ValueError("window must be between 1s and 1h, since each of its trades is kept")

    @property
    def keeps_trades(self) -> int:
        return span(self.window)

    def prices(self, source: PriceSource, now: int) -> Mapping[str, LivePrice]:
        tapes, prices, terms = source.tapes(now), {}, (self.parts, self.half_life, self.empty)
        for asset in source.composites:
            if (tape := tapes.get(asset)) and (rate := weighted_parts(tape, *terms)):
                sound = weighted_parts(tape.without_doubted(), *terms) if tape.doubted else rate
                prices[asset] = checked_rate(
                    source, asset, now, rate=rate, without_doubted=sound, size=tape.size()
                )
            else:
                prices[asset] = checked_price(self, source, asset, None)
        return prices

    def describe(self) -> str:
        return f"weighted mean of the medians of {self.parts} parts of the last {self.window}"
