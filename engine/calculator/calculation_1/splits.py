"""Calculation 1 does not adjust composite prices for splits."""

from engine.pricing.composite_prices import CompositePrices
from engine.pricing.splits import Split


class WithoutSplits(CompositePrices):
    """Composite prices that stay as they last traded when their asset splits."""

    def expect(self, split: Split) -> None:
        return
