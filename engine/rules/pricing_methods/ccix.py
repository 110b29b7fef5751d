"""The CCIX-style composite."""

from collections.abc import Mapping

from engine.pricing.settings import LivePrice, PriceSource, Pricing


class Ccix(Pricing, frozen=True, tag="ccix"):
    """Prices each asset at a CCIX-style composite: the weighted mean of its markets' last prices.

    A market weighs by its volume of the last `volume_hours`, times one of the `penalties`, which falls with
    each `penalty_step` since its last trade. A market that is more than `outlier_ratio` from the composite is
    an outlier, and has no weight.
    """

    is_composite = True

    def prices(self, source: PriceSource, now: int) -> Mapping[str, LivePrice]:
        return source.composites

    def describe(self) -> str:
        return "composite"
